"""Results in, plain text of 80 columns out.

`tables` shows `scan`, `measure` and `locate`; each other command has a module of its name.
"""
