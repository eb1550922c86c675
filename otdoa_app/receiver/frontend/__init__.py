"""Stage 1: a capture in, one carrier's clean samples out. The entry point is `baseband`."""
