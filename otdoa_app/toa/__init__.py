"""Time-of-arrival estimators: channel snapshots go in, and each cell's first path comes out.

A *snapshot* is a cell's channel on the 12 subcarriers, over a time in which it stands still. The
entry point is `estimate.estimate_arrivals`. `sage.sage` runs the paper's algorithm on a correlation
that was made elsewhere.
"""
