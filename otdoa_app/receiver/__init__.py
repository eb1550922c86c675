"""From samples to cells and their arrival times. Knows no coordinates.

`measure.measure_capture` and `scan.scan_capture` run these stages, each of which is a folder:

1. `frontend` mixes and resamples, and takes out tones and adjacent channels.
2. `sync` estimates the carrier frequency offset (CFO), the frame timing and the clock rate.
3. `cell_search` identifies the strongest cell, and cuts the capture where samples were lost.
4. `cancellation` finds the weaker cells, by cancelling each cell from the others.
5. `nprs` finds the positioning reference signal, where there is one.
6. `broadcast` decodes the MIB-NB and SIB1-NB.
7. `measurement` turns each cell's channel into its arrival time and levels.

Stages 4 to 7 work on the `resource_grid`, and `stages.py` tells in which order.
"""
