"""Arrival times at known places in, each site's offset out. Start at `calibrate`."""
