"""The command that describes and orders a connectome."""
