"""Frozen settings, changed by checked values from flags, keywords or JSON."""

import collections
import dataclasses
import os
import pkgutil
import sys
import typing
from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypeVar

import numpy as np

from ddspmm_jax.core.errors import InputError

T = TypeVar("T")
SIZE_RANGE = (1, 8192)


def check_ranges(config: Any, **ranges: tuple[float, float]) -> None:
    """Each named setting, or each of its entries, lies between its two bounds."""
    for name, (low, high) in ranges.items():
        value = getattr(config, name)
        if not all(low <= x <= high for x in (value if isinstance(value, tuple) else [value])):
            raise InputError(f"{name} cannot be {value}. Give a number from {low} to {high}.")


def _convert(hint: Any, value: Any, name: str) -> Any:
    """`value`, from JSON or from a flag's text, as the annotated type of the setting `name`."""
    if typing.get_origin(hint) is typing.Union and str in typing.get_args(hint):  # a choice, or a dotted path
        own = callable(value) or dataclasses.is_dataclass(value) or "." in str(value)
        return value if own else _convert(typing.get_args(hint)[0], value, name)
    if hint == bool | None:
        return value if value is None else _convert(bool, value, name)
    if typing.get_origin(hint) is Literal:
        if value not in typing.get_args(hint):
            raise InputError(f"{name} cannot be {value!r}. Choose from: {', '.join(typing.get_args(hint))}.")
        return value
    if typing.get_origin(hint) is tuple:
        items = value.replace(",", " ").split() if isinstance(value, str) else np.ravel(value)
        if typing.get_args(hint) == (float, ...):  # a span of time is START:END
            items = [part for item in items for part in str(item).split(":")]
        if ... not in typing.get_args(hint) and len(items) != len(typing.get_args(hint)):
            raise InputError(f"{name} cannot be {value!r}. Give {len(typing.get_args(hint))} numbers.")
        return tuple(_convert(typing.get_args(hint)[0], item, name) for item in items)
    try:
        return {"true": True, "false": False}[str(value).lower()] if hint is bool else hint(value)
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{name} cannot be {value!r}. Give a value of type {hint.__name__}.") from None


def updated(config: T, values: Mapping[str, Any]) -> T:
    """`config` with checked `values`. Inner settings are nested mappings or dotted names."""
    hints = typing.get_type_hints(type(config))
    changes = {}
    groups = collections.defaultdict[str, dict](dict)
    types = {field.name: hints[field.name] for field in dataclasses.fields(config)}  # type: ignore[arg-type]
    for path, value in values.items():
        name, _, inner_name = path.partition(".")
        if name not in types:
            raise InputError(f"There is no setting {name!r}. Choose from: {', '.join(types)}.")
        if dataclasses.is_dataclass(types[name]):
            if not inner_name and not isinstance(value, Mapping):
                raise InputError(f"{name} is a group of settings. Name one of them, as in {name}.NAME=VALUE.")
            groups[name] |= {inner_name: value} if inner_name else value
        elif inner_name:
            raise InputError(f"There is no setting {path!r}. Did you mean {name!r}?")
        else:
            changes[name] = _convert(types[name], value, name)
    changes |= {name: updated(getattr(config, name), inner) for name, inner in groups.items()}
    return dataclasses.replace(config, **changes)  # type: ignore[type-var]


def made(cls: Any, values: Mapping[str, Any]) -> Any:
    """A dataclass of settings, with those of `values` for which it has no default."""
    hints = typing.get_type_hints(cls)
    needed = [x.name for x in dataclasses.fields(cls) if x.default is x.default_factory]  # both are MISSING
    if lacking := [name for name in needed if name not in values]:
        raise InputError(f"{cls.__name__} needs the setting {lacking[0]}. Give it as {lacking[0]}=VALUE.")
    return cls(**{name: _convert(hints[name], values[name], name) for name in needed})


def assignments(texts: Iterable[str]) -> dict[str, Any]:
    """The values that texts such as "prior.channels=8,16" give."""
    pairs = [text.partition("=") for text in texts]
    if bare := [name for name, equals, _ in pairs if not equals]:
        raise InputError(f"The setting {bare[0]!r} has no value. Write it as NAME=VALUE.")
    return {name.strip(): value.strip() for name, _, value in pairs}


def name_of(thing: Any) -> str:
    """A text as it is, and a class, a function or an object's class by its dotted path."""
    named = thing if hasattr(thing, "__name__") else type(thing)
    return thing if isinstance(thing, str) else f"{named.__module__}.{named.__name__}"


def imported(path: Any) -> Any:
    """What a dotted path names. Never call this with a text from a stored model or result."""
    if not isinstance(path, str):
        return path
    if os.getcwd() not in sys.path:  # an installed command does not look there, as `python -m` does
        sys.path.append(os.getcwd())
    try:
        return pkgutil.resolve_name(path)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"{path} cannot be imported ({error}). Check the name and PYTHONPATH.") from error
