"""The exceptions that bad input raises."""


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the cause and the remedy."""


class EstimateDiverged(InputError):
    """A method's result is not finite, as when its steps are too large."""


def rounded_up(value: float) -> str:
    """To a tenth, so that what is past a limit never reads as the limit itself."""
    return f"{-(-value // 0.1) / 10:.1f}"
