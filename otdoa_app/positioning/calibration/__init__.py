"""Calibration: arrival times at known places go in, and each site's offset and drift come out.

The entry point is `calibrate.calibrate`. `reference` does the same afresh for each capture, from a
second receiver's.
"""
