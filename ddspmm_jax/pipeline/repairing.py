"""What is known of a recording's damage, and the sound that is left to analyze."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ddspmm_jax.alignment import messages
from ddspmm_jax.core.degradation import Spans, within
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import SAMPLE_RATE_HZ, SEGMENT_S
from ddspmm_jax.core.runs import merged
from ddspmm_jax.core.score import Score
from ddspmm_jax.core.segments import crossfaded, cut, segment_starts
from ddspmm_jax.core.signals import Recording
from ddspmm_jax.core.spooling import spooled
from ddspmm_jax.dsp.declipping import declipped
from ddspmm_jax.dsp.filtering import band_limited
from ddspmm_jax.dsp.resampling import resample
from ddspmm_jax.io.audio.damage import Silence, band_limit_hz, silences
from ddspmm_jax.io.audio.recording import downmix_weights, mono_at
from ddspmm_jax.pipeline import dropouts
from ddspmm_jax.pipeline.settings import Preprocessing
from ddspmm_jax.runtime.threads import core_count, in_order
from ddspmm_jax.scene.operators import BandLimit, ClippedBand, Clipping, Operator

_DECLIPPING_WINDOW_S = 0.128
_NOTABLE_BAND = 0.8  # of the file's own band; a higher limit needs no warning
_MOST_MISSING = 0.99  # of the recording
_RESAMPLED_BAND = 0.45  # of a low sample rate, up to which resampling keeps the sound
_CLIPPED_MARK = 0.3  # a resampled mark above this still means a clipped sample


class Damage(NamedTuple):
    """What a recording has lost."""

    marked_s: Spans = ()  # by the user
    dropouts_s: Spans = ()  # until the score is aligned, the likely ones
    silences: tuple[Silence, ...] = ()
    band_hz: float | None = None
    clip_level: float | None = None
    declip: bool = True  # or the clipping is left to the loss

    @property
    def missing_s(self) -> Spans:
        """In order, with those that overlap joined."""
        return tuple(merged(self.marked_s + self.dropouts_s))

    def operator(self) -> Operator | None:
        """What is left for the loss to allow for."""
        if self.clip_level and not self.declip:
            level = self.clip_level
            return ClippedBand(band_hz=self.band_hz, level=level) if self.band_hz else Clipping(level=level)
        return BandLimit(band_hz=self.band_hz) if self.band_hz else None

    def in_music(self, score: Score) -> "Damage":
        """With the silences that the aligned score does not explain as its dropouts."""
        return self._replace(dropouts_s=dropouts.unexplained_s(self.silences, score))

    def reconsidered(self, score: Score) -> "Damage | None":
        """With more dropouts to align the score around, if its first alignment took some for staccato."""
        likely_s = dropouts.likely_s(self.silences, score)
        return None if set(likely_s) <= set(self.dropouts_s) else self._replace(dropouts_s=likely_s)

    def excerpt(self, start_s: float, length_s: float) -> "Damage":
        """With the spans of a stretch alone, on its clock."""

        def inside(spans_s: Spans) -> Spans:
            moved = np.clip(np.reshape(spans_s, (-1, 2)) - start_s, 0, length_s).tolist()
            return tuple((first_s, last_s) for first_s, last_s in moved if last_s > first_s)

        return self._replace(marked_s=inside(self.marked_s), dropouts_s=inside(self.dropouts_s))

    def warnings(self, recording: Recording, start_s: float) -> Iterator[str]:
        """Clipping and a low rate are among the recording's own notices."""
        for marked, spans_s in (False, self.dropouts_s), (True, self.marked_s):
            if spans_s:
                yield messages.dropouts(np.add(spans_s, start_s).tolist(), marked)
        if self.band_hz and self.band_hz < _NOTABLE_BAND * recording.rate_hz / 2:
            yield messages.band_limit(self.band_hz)


def damage_of(recording: Recording, settings: Preprocessing) -> Damage:
    """The spans that the user marked, and whatever damage can be found without the score."""
    marked_s = settings.missing_s
    length_s = len(recording.samples) / recording.rate_hz
    if late := [start_s for start_s, _ in marked_s if start_s >= length_s]:
        raise InputError(
            f"{recording.name} lasts {length_s:.2f} s, so nothing is missing from {late[0]:g} s on."
        )
    if (
        sum(end_s - start_s for start_s, end_s in Damage(marked_s).excerpt(0, length_s).missing_s)
        > _MOST_MISSING * length_s
    ):
        raise InputError(f"{recording.name} would have nothing left to listen to. Mark less as --missing.")
    if not settings.detect_damage:
        return Damage(marked_s)
    found = silences(recording.samples, recording.rate_hz)
    known_hz = _RESAMPLED_BAND * recording.rate_hz if recording.rate_hz < SAMPLE_RATE_HZ else None
    band_hz = band_limit_hz(recording.mono) or known_hz
    return Damage(marked_s, dropouts.likely_s(found), found, band_hz, recording.clip_level, settings.declip)


def repaired(recording: Recording, damage: Damage, rate_hz: int = SAMPLE_RATE_HZ) -> Recording:
    """With a `mono` at this rate whose peaks are restored, and which is silent where nothing is known."""
    mono = mono_at(recording, rate_hz)
    level = damage.declip and damage.clip_level
    if not (level or damage.band_hz or damage.marked_s):
        return dataclasses.replace(recording, mono=mono)
    weights = downmix_weights(recording).astype(np.float32)

    def block(start: int) -> np.ndarray:
        audio = cut(mono, start, SEGMENT_S * rate_hz)
        known = ~within(np.arange(start, start + len(audio)) / rate_hz, damage.missing_s)
        samples = cut(recording.samples, start // rate_hz * recording.rate_hz, SEGMENT_S * recording.rate_hz)
        if level and (cut_off := np.abs(samples) >= level).any():
            marks = resample((np.sign(samples) * cut_off) @ weights, recording.rate_hz, rate_hz)
            sign = np.sign(marks) * (np.abs(marks) > _CLIPPED_MARK * np.abs(weights).max())
            audio = declipped(audio, cut(sign, 0, len(audio)), round(_DECLIPPING_WINDOW_S * rate_hz))
        return band_limited(audio * known, damage.band_hz, rate_hz) if damage.band_hz else audio * known

    blocks = in_order(block, segment_starts(len(mono), SEGMENT_S * rate_hz, rate_hz), core_count())
    return dataclasses.replace(recording, mono=spooled(crossfaded(blocks, rate_hz))[: len(mono)])
