"""The command that reduces a network to modes."""
