"""What is done to a mixture before a method hears it, and where the result is then scored."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from ddspmm_jax.core.config import assignments, check_ranges, imported, name_of, updated
from ddspmm_jax.core.degradation import BAND_EDGE_HZ, Degradation, Spans, observed_frames, within
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import GRID, HOP_SAMPLES, SAMPLE_RATE_HZ
from ddspmm_jax.core.score import REST
from ddspmm_jax.dsp.filtering import band_limited
from ddspmm_jax.dsp.framing import frames
from ddspmm_jax.dsp.spectral import HANN_POWER
from ddspmm_jax.scene.segment import Segment
from ddspmm_jax.scene.settings import Settings


class Task(Settings):
    """The plain mixture. Subclass this, add settings as annotated fields, and define what differs."""

    traced = False
    one_line: ClassVar[bool] = False  # whether a suite's players play the same notes

    @property
    def scored_above_hz(self) -> float:
        """Loudness and timbre are scored above this frequency."""
        return 0.0

    def degraded(self, audio: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The mixture, [samples] at 16 kHz, as the methods get it. They do not know what was done."""
        return audio

    def scored(self, audio: np.ndarray, pitch: np.ndarray) -> np.ndarray | bool:
        """Which frames count, given the clean mixture and the score, [players, frames], with -1 in rests."""
        return True

    def described(self, segment: Segment) -> Segment:
        """For a suite: the clean `segment`, with the change in its mask, acoustics or degradation."""
        return segment


class Unison(Task):
    """The plain mixture, scored where two players have one pitch."""

    one_line = True

    def scored(self, audio: np.ndarray, pitch: np.ndarray) -> np.ndarray:
        return (pitch != REST) & ((pitch == pitch[:, None]).sum(1) > 1)


class Gap(Task):
    """Silences at even intervals, in which it is scored."""

    length_s: float = 0.5
    period_s: float = 2.5
    first_s: float = 1.0

    def __post_init__(self) -> None:
        check_ranges(self, period_s=(0.1, 3600), length_s=(0.01, 0.9 * self.period_s), first_s=(0, 3600))

    def spans_s(self, audio: np.ndarray) -> Spans:
        """The start and the end of each gap in this audio."""
        starts_s = np.arange(self.first_s, len(audio) / SAMPLE_RATE_HZ - self.length_s, self.period_s)
        return tuple((start_s, start_s + self.length_s) for start_s in starts_s)

    def degraded(self, audio: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return audio * ~within(np.arange(len(audio)) / SAMPLE_RATE_HZ, self.spans_s(audio))

    def scored(self, audio: np.ndarray, pitch: np.ndarray) -> np.ndarray:
        return within(GRID.time_s(pitch.shape[1]), self.spans_s(audio))

    def described(self, segment: Segment) -> Segment:
        return segment._replace(
            mask=segment.mask * observed_frames(len(segment.mask), self.spans_s(segment.audio))
        )


class Clip(Task):
    """Clipping at a `share` of the peak, scored on the frames that it cuts."""

    share: float = 0.25  # of the peak

    def __post_init__(self) -> None:
        check_ranges(self, share=(0.001, 1))

    def level(self, audio: np.ndarray) -> np.float32:
        """Where this audio is cut off."""
        return np.float32(self.share * np.abs(audio).max())

    def degraded(self, audio: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return audio.clip(-self.level(audio), self.level(audio))

    def scored(self, audio: np.ndarray, pitch: np.ndarray) -> np.ndarray:
        return np.abs(frames(audio, HOP_SAMPLES, HOP_SAMPLES)).max(-1) > self.level(audio)

    def described(self, segment: Segment) -> Segment:
        return segment._replace(degradation=Degradation(clip_level=self.level(segment.audio)))


class Lowpass(Task):
    """A band limit, above which loudness and timbre are scored."""

    band_hz: float = 2000.0

    def __post_init__(self) -> None:
        check_ranges(self, band_hz=(2 * BAND_EDGE_HZ, SAMPLE_RATE_HZ / 2))

    @property
    def scored_above_hz(self) -> float:
        return self.band_hz

    def degraded(self, audio: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return band_limited(audio, self.band_hz, SAMPLE_RATE_HZ)

    def described(self, segment: Segment) -> Segment:
        return segment._replace(degradation=Degradation(band_hz=self.band_hz))


class Noise(Task):
    """White noise, `snr_db` under the mixture."""

    snr_db: float = 10.0

    def __post_init__(self) -> None:
        check_ranges(self, snr_db=(-40, 120))

    def power(self, audio: np.ndarray) -> float:
        """The noise's mean square for this audio."""
        return float(np.mean(audio**2)) * 10 ** (-self.snr_db / 10)

    def degraded(self, audio: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return audio + self.power(audio) ** 0.5 * rng.standard_normal(len(audio), np.float32)

    def described(self, segment: Segment) -> Segment:
        acoustics = segment.acoustics
        floor_db = 10 * np.log10(HANN_POWER * self.power(segment.audio))
        return segment._replace(
            acoustics=acoustics._replace(floor_db=np.full_like(acoustics.floor_db, floor_db))
        )


class Linear(Gap):
    """A suite's task with a closed form, which linear.py has. It is scored on every note."""

    def scored(self, audio: np.ndarray, pitch: np.ndarray) -> np.ndarray:
        return pitch != REST


TASKS = {"mixture": Task, "unison": Unison, "gap": Gap, "clip": Clip, "lowpass": Lowpass, "noise": Noise}
TASKS["linear"] = Linear


def tasks_of(given: Sequence[Any]) -> dict[str, Task]:
    """By name, from names, dotted paths, variants such as "gap:length_s=1", classes and values."""
    tasks = {}
    for thing in given:
        name, *changes = thing.split(":") if isinstance(thing, str) else [thing]
        if isinstance(name, str) and name not in TASKS and "." not in name:
            raise InputError(f"There is no task {name!r}. Choose from: {', '.join(TASKS)}, or a dotted path.")
        task = imported(TASKS.get(name, name) if isinstance(name, str) else name)
        task = task() if isinstance(task, type) and issubclass(task, Task) else task
        if not isinstance(task, Task):
            raise InputError(f"{name_of(name)} is no task. Give a subclass of `evaluation.tasks.Task`.")
        own = "".join(f":{key}={value}" for key, value in dataclasses.asdict(task).items())
        label = thing if isinstance(thing, str) else type(task).__name__ + own
        tasks[label] = updated(task, assignments(changes))
    return tasks
