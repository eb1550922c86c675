"""Users' files in, records out: a `Capture`, a `CellList`, an `ObservationTable`, a GNSS `Track`.

`recordings`, `cell_lists` and `observations` each read one kind of file. `tables` is what the last
two share. The modules here hold the records, and the parsers of numbers, times and XML.
"""
