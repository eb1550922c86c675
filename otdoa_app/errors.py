"""The one error that is the user's to fix."""


class OtdoaError(Exception):
    """Bad input or a failed radio. The message names the thing, the cause and the remedy."""
