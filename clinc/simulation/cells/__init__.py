"""The model Cells: as Brian objects, which are the reference, and as a tuned C++ program."""
