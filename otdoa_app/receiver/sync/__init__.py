"""Stage 2: samples in, their CFO, frame timing and clock rate out. Start at `npss_search`."""
