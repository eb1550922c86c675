"""Results in, an HTML page or a picture out. Start at `page`."""
