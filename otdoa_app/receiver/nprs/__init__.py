"""Stage 5, the positioning reference signal (NPRS). In: the cells of one frame timing. Out: the
subframes and format of their NPRS, and its fit for them and for cells that only NPRS shows.

The entry point is `cells.find_nprs`.
"""
