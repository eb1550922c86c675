"""A table's text in, checked values out, for cell lists and observation tables alike.

The entry point is `table.split_table`, which finds the header. `values.start_values` then picks the
rows that hold data, and its `Values` parses them by role: our own name for a column.
"""
