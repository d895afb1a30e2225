"""The piano, and its plucked relatives."""

import dataclasses
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from ddspmm_jax.core.score import Part
from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.sources.base import Fitting, SourceModel, Voices
from ddspmm_jax.sources.struck import fit, settle, sound, strikes
from ddspmm_jax.sources.struck import strings as s


@dataclasses.dataclass(frozen=True)
class Piano(SourceModel):
    """Stiff strings under dampers and a pedal."""

    strings: ClassVar = s.Strings(-3.5, 0.45, 12.0, 1500.0, 16.0, 50.0)

    def conditioning(self, voices: Voices) -> strikes.Strikes:
        frames = voices.start + np.arange(voices.score.pitch.shape[-1])
        return strikes.strikes(voices.players, frames, voices.tuning_cents, self.grid)

    def rows(self, voices: int) -> int:
        return strikes.voice_rows(voices)

    def fitting(self, conditioning: strikes.Strikes) -> Fitting:
        return fit.fitting(self.strings, conditioning, self.grid)

    def finalize(self, parts: Sequence[Part], params: SynthParams) -> tuple[list[Part], SynthParams]:
        return settle.settled(self.strings, parts, params, self.grid)

    def play(self, parts: Sequence[Part], params: SynthParams, seed: Sequence[int]) -> np.ndarray:
        return sound.play(self.strings, parts, params, seed, self.grid)


class Plucked(Piano):
    """A guitar, a harp, or pizzicato: supple strings, which are seldom damped."""

    strings = s.Strings(-4.6, 0.1, 0.0, 1200.0, 24.0, 20.0)


class Harpsichord(Piano):
    """The piano's model, with a harpsichord's strings."""

    strings = s.Strings(-4.6, 0.3, 0.0, 4000.0, 12.0, 60.0)
