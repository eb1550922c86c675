"""A file of any form in, the text of a CSV file out. The entry point is `source.read_source`."""
