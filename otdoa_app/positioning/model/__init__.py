"""Arrival times and their rows in, one pseudorange for each site out. Start at `layout`."""
