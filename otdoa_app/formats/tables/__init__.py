"""A table's text in, its columns out, for cell lists and observations. Start at `table`."""
