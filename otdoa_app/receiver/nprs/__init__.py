"""Stage 5: known cells in, their NPRS and the cells that only it shows out. Start at `cells`."""
