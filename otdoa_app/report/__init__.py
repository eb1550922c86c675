"""Results as tables, JSON, map files and an HTML page."""
