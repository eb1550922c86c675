"""Results or a survey in, the content of a file for another program out.

Each module writes one format, or one command's files. `shapes` holds the geometry that the map
formats share.
"""
