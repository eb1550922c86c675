"""From samples to cells and their arrival times. Knows no coordinates."""
