"""SigMF recordings: `reader` opens them, `writer` writes them, and `meta` maps their fields."""
