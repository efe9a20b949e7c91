"""What is done to a circuit: signals, controllers, interventions, and the whole protocol."""
