"""What runs while `capture` records. The entry point is `session.record`."""
