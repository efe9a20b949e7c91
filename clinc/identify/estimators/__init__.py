"""From recordings to the wiring, without hypotheses."""
