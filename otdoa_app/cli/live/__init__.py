"""What runs while `capture` records. Start at `session`."""
