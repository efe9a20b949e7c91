"""The command that estimates the wiring."""
