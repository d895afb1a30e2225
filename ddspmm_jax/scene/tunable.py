"""Settings as pytrees, so that a sweep of their numbers compiles once."""

import dataclasses
import typing
from typing import Any, ClassVar

import jax


@typing.dataclass_transform(kw_only_default=True, frozen_default=True)
class Tunable:
    """Each subclass is a frozen dataclass. Its floats are traced, and its other fields are static."""

    traced: ClassVar[bool] = True
    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        names = [
            field.name for field in dataclasses.fields(dataclasses.dataclass(frozen=True, kw_only=True)(cls))
        ]
        hints = typing.get_type_hints(cls)
        numbers = [
            name
            for name in names
            if cls.traced and set(typing.get_args(hints[name]) or [hints[name]]) == {float}
        ]
        jax.tree_util.register_dataclass(cls, numbers, [name for name in names if name not in numbers])
