"""From what a lab measured, in any layout, to the dataset of a recording."""
