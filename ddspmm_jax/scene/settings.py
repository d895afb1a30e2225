"""The parts that pose a problem. They are pytrees, so that a sweep of their numbers compiles once."""

import dataclasses
import typing
from collections.abc import Callable
from typing import Any, ClassVar

import jax
from jaxtyping import Array

from ddspmm_jax.core.config import imported
from ddspmm_jax.core.segments import ScoreFrames
from ddspmm_jax.dsp.synth import Controls
from ddspmm_jax.scene.segment import Segment


@typing.dataclass_transform(kw_only_default=True, frozen_default=True)
class Settings:
    """Each subclass is a frozen dataclass. Its floats are traced, and its other fields are static."""

    traced: ClassVar[bool] = True
    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        fields = dataclasses.fields(dataclasses.dataclass(frozen=True, kw_only=True)(cls))
        names = [field.name for field in fields]
        hints = typing.get_type_hints(cls)
        numbers = [k for k in names if cls.traced and set(typing.get_args(hints[k]) or [hints[k]]) == {float}]
        jax.tree_util.register_dataclass(cls, numbers, [name for name in names if name not in numbers])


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


class Likelihood(Settings):
    """A loss of the lines' `Controls`, [players, frames, ...], against a segment."""

    voice_gb: ClassVar[float] = 0.0  # a generous guess at its working memory for each voice of a segment
    takes_silent_voices: ClassVar[bool] = False  # whether it leaves out those that `Segment.present` marks
    fits_closely: ClassVar[bool] = True  # if so, a note that is left unexplained casts doubt on the score

    def __call__(
        self, segment: Segment, key: Array, reverb: Array, room: bool
    ) -> Callable[[Controls], Array]:
        """`reverb` is the model's impulse response, and `room` whether the segment's own was fitted."""
        raise NotImplementedError

    def scale_gradients(self, f0_hz: Array, score: ScoreFrames) -> Array:
        """The same values, whose gradient counts only as far as this loss can be trusted with it."""
        return f0_hz


class UsersLoss(Likelihood):
    """A loss that the user wrote as a function."""

    loss: Any  # segment -> controls -> a number; or the dotted path of that

    def __call__(
        self, segment: Segment, key: Array, reverb: Array, room: bool
    ) -> Callable[[Controls], Array]:
        return imported(self.loss)(segment)
