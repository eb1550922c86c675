"""A recording's file in, a `Capture` out, and back. Start at `reader`."""
