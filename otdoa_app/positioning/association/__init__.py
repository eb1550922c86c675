"""Heard PCIs in, the rows of the cell list that they may be out. Start at `matching`."""
