"""The command that computes response functions."""
