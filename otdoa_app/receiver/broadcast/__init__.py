"""Stage 6: a separated cell in, what it broadcasts to everyone out. Start at `mib`."""
