"""Results in, plain text out. Start at `tables`."""
