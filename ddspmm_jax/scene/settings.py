"""The parts that pose a problem. They are pytrees, so that a sweep of their numbers compiles once."""

import dataclasses
import typing
from typing import Any, ClassVar

import jax
import numpy as np


@typing.dataclass_transform(kw_only_default=True, frozen_default=True)
class Settings:
    """Each subclass is a frozen dataclass. Its floats and arrays are traced, and the rest is static."""

    traced: ClassVar[bool] = True
    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        fields = dataclasses.fields(dataclasses.dataclass(frozen=True, kw_only=True)(cls))
        names = [field.name for field in fields]
        hints = typing.get_type_hints(cls)
        numbers = [name for name in names if cls.traced and _is_traced(hints[name])]
        jax.tree_util.register_dataclass(cls, numbers, [name for name in names if name not in numbers])


def _is_traced(hint: Any) -> bool:
    holds_arrays = isinstance(hint, type) and issubclass(hint, jax.Array | np.ndarray | Settings)
    return holds_arrays or set(typing.get_args(hint) or [hint]) == {float}


class Sources(Settings):
    """Which source models sound, and how far a line may depart from its decoder."""

    accompaniment: bool = True  # whether instruments with a source model of their own use it
    accompaniment_steps: int = 30
    rest: bool = False  # whether sound that the score lacks gets a stem
    decoder_tables: bool = True
    adapted_partials: int = 24  # the lowest ones, which may be corrected for a tone that the decoder lacks
    correction_unit_db: float = 5.0
    tone_by_pitch: float = 0.8  # how much of their correction a pitch and a note keep for themselves
    tone_by_note: float = 0.5
    jump_penalty: float = 2e-3  # on changes of pitch within a note


class Observation(Settings):
    """What lies between the players and the recording."""

    room: bool = True
    envelope: bool = True
    room_steps: int = 20  # of the fit that finds both
