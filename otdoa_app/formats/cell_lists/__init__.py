"""A cell list's file in, its cells out, and back. Start at `cells`."""
