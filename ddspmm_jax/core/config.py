"""Frozen settings, changed by checked values from flags, keywords or JSON."""

import dataclasses
import typing
from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypeVar

from ddspmm_jax.core.errors import InputError

T = TypeVar("T")
SIZE_RANGE = (1, 8192)


def check_ranges(config: Any, **ranges: tuple[float, float]) -> None:
    """Each named setting, or each of its entries, lies between its two bounds."""
    for name, (low, high) in ranges.items():
        value = getattr(config, name)
        if not all(low <= x <= high for x in (value if isinstance(value, tuple) else [value])):
            raise InputError(f"{name} cannot be {value}. Give a number from {low} to {high}.")


def _convert(kind: Any, value: Any, name: str) -> Any:
    """`value`, from JSON or from a flag's text, as the annotated type of the setting `name`."""
    if typing.get_origin(kind) is Literal:
        if value not in typing.get_args(kind):
            raise InputError(f"{name} cannot be {value!r}. Choose from: {', '.join(typing.get_args(kind))}.")
        return value
    if typing.get_origin(kind) is tuple:
        items = value.replace(",", " ").split() if isinstance(value, str) else value
        return tuple(_convert(typing.get_args(kind)[0], item, name) for item in items)
    try:
        return {"true": True, "false": False}[str(value).lower()] if kind is bool else kind(value)
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{name} cannot be {value!r}. Give a value of type {kind.__name__}.") from None


def updated(config: T, values: Mapping[str, Any]) -> T:
    """`config` with checked `values`. Inner settings are nested mappings or dotted names."""
    kinds = typing.get_type_hints(type(config))
    for path, value in values.items():
        name, _, rest = path.partition(".")
        if name not in kinds:
            raise InputError(f"There is no setting {name!r}. Choose from: {', '.join(kinds)}.")
        if dataclasses.is_dataclass(kinds[name]):
            if not rest and not isinstance(value, Mapping):
                raise InputError(f"{name} is a group of settings. Name one of them, as in {name}.NAME=VALUE.")
            value = updated(getattr(config, name), {rest: value} if rest else value)
        elif rest:
            raise InputError(f"There is no setting {path!r}. Did you mean {name!r}?")
        else:
            value = _convert(kinds[name], value, name)
        config = dataclasses.replace(config, **{name: value})  # type: ignore[type-var]
    return config


def with_assignments(config: T, assignments: Iterable[str]) -> T:
    """`config` with texts such as "prior.channels=8,16" applied."""
    for text in assignments:
        name, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"The setting {text!r} has no value. Write it as NAME=VALUE.")
        config = updated(config, {name.strip(): value.strip()})
    return config
