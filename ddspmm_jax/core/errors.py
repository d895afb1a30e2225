"""The one exception that bad input raises."""


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the cause and the remedy."""
