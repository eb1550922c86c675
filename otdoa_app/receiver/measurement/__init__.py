"""Stage 7: separated cells in, their arrival times and levels out. Start at `arrivals`."""
