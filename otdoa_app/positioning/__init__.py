"""From arrival times and a cell list to a position. It knows no samples."""
