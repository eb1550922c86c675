"""Results in, files for a spreadsheet or a GIS out. Each module writes one format."""
