"""A `repr` that fits a screen."""

import dataclasses
from typing import Any, TypeVar

C = TypeVar("C", bound=type)

_MOST_CHARACTERS = 80  # of any one value
_MOST_ITEMS = 6


def _short(value: Any) -> str:
    if getattr(value, "ndim", 0):
        return f"{value.dtype}{list(value.shape)}"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{name!r}: {_short(x)}" for name, x in value.items()) + "}"
    if type(value) in (list, tuple):
        items = [*map(_short, value[:_MOST_ITEMS]), *["..."] * (len(value) > _MOST_ITEMS)]
        return f"[{', '.join(items)}]"
    text = str(value) if hasattr(value, "ndim") else repr(value)
    is_brief = type(value).__repr__ is _described
    return text if is_brief or len(text) <= _MOST_CHARACTERS else f"{text[:_MOST_CHARACTERS]}..."


def _described(self: Any) -> str:
    names = getattr(self, "_fields", None) or [field.name for field in dataclasses.fields(self)]
    fields = (f"{name}={_short(x)}" for name in names if (x := getattr(self, name)) is not None)
    return f"{type(self).__name__}({', '.join(fields)})"


def brief(cls: C) -> C:
    """A dataclass or a named tuple whose `repr` has each array's type and shape, and leaves out None."""
    cls.__repr__ = _described  # type: ignore[method-assign, assignment]
    return cls
