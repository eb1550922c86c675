"""Solutions in, a verdict out: RAIM, and tests of the list. Start at `hypothesis`."""
