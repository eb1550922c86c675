"""Stage 4: one cell in, all cells out, by interference cancellation. Start at `always_on`."""
