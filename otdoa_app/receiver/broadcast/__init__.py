"""Stage 6: cells that have been separated go in, and what they broadcast to everyone comes out.

Start at `sib1.decode_sib1`, which names the cells of one frame timing. It relies on their MIB-NB,
which `mib.decode_broadcast` decodes while the cells are being separated, so that NPBCH can be
cancelled.
"""
