"""Reading and writing circuits, recordings, hypotheses and experiments."""
