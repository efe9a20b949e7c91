"""The command that analyses linear dynamics."""
