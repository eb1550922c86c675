"""Stage 3: a capture in, its carriers and their strongest cells out. Start at `acquisition`."""
