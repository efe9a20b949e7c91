"""The characteristic roots of a linear system: its modes, and whether they decay."""
