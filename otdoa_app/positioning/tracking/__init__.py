"""A journey's epochs in, a fix for each out. The entry point is `listed.track_with_list`.

`journey`, `arcs`, `effects`, `motion` and `verdict` also serve the survey stage.
"""
