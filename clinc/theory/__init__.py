"""Linear theory of a circuit under intervention: its spectrum and its stability."""
