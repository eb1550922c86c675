"""A cell list's file in, a `CellList` out, and back. The entry point is `cells.read_cells`."""
