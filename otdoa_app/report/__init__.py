"""Results and surveys in, text and files out. Nothing here measures or solves.

`records` and `survey` make the JSON. The folders make the rest: `terminal` the tables, `export` the
files for a spreadsheet or a GIS, and `page` the HTML and PNG reports. `outputs.locate_file` picks
the writer that a file's extension names.
"""
