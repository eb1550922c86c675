"""Pseudoranges in, positions and their uncertainty out. Start at `least_squares`."""
