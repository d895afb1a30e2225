"""What is done to a mixture before a method hears it, and where the result is then scored."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from ddspmm_jax.core.config import assignments, check_ranges, imported, made, name_of, updated
from ddspmm_jax.core.degradation import BAND_EDGE_HZ, Spans, within
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import GRID, HOP_SAMPLES, SAMPLE_RATE_HZ
from ddspmm_jax.core.score import REST, Part, Score
from ddspmm_jax.dsp.framing import frames
from ddspmm_jax.io.datasets.responses import read_response, response_files
from ddspmm_jax.scene.operators import BandLimit, Clipping, Gaps, Operator, Reverberation, WhiteNoise
from ddspmm_jax.scene.settings import Settings


class Task(Settings):
    """The plain mixture. Subclass this, add settings as annotated fields, and define what differs."""

    traced = False
    one_line: ClassVar[bool] = False  # whether a suite's players play the same notes

    known: bool | None = None  # whether the methods get its operator; by default only in a suite

    @property
    def scored_above_hz(self) -> float:
        """Loudness and timbre are scored above this frequency."""
        return 0.0

    def operator(self, audio: np.ndarray, rng: np.random.Generator) -> Operator | None:
        """What is done to this clean mixture, [samples] at 16 kHz."""
        return None

    def degraded(self, audio: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """What is done after that by any code, such as a codec. No method can be told of it."""
        return audio

    def written(self, score: Score, rng: np.random.Generator) -> Score:
        """The score as the methods get it."""
        return score

    def scored(self, audio: np.ndarray, pitch: np.ndarray) -> np.ndarray | bool:
        """Which frames count, given the clean mixture and the score, [players, frames], with -1 in rests."""
        return True


class Given(Task):
    """The task of an operator that is given in place of one. The methods know it by default."""

    known: bool | None = True
    given: Operator

    def operator(self, audio: np.ndarray, rng: np.random.Generator) -> Operator:
        return self.given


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

    def operator(self, audio: np.ndarray, rng: np.random.Generator) -> Operator:
        return Gaps(spans_s=np.reshape(self.spans_s(audio), (-1, 2)))

    def scored(self, audio: np.ndarray, pitch: np.ndarray) -> np.ndarray:
        return within(GRID.time_s(pitch.shape[1]), self.spans_s(audio))


class Clip(Task):
    """Clipping at a `share` of the peak, scored on the frames that it cuts."""

    share: float = 0.25  # of the peak

    def __post_init__(self) -> None:
        check_ranges(self, share=(0.001, 1))

    def level(self, audio: np.ndarray) -> float:
        """Where this audio is cut off."""
        return float(self.share * np.abs(audio).max())

    def operator(self, audio: np.ndarray, rng: np.random.Generator) -> Operator:
        return Clipping(level=self.level(audio))

    def scored(self, audio: np.ndarray, pitch: np.ndarray) -> np.ndarray:
        return np.abs(frames(audio, HOP_SAMPLES, HOP_SAMPLES)).max(-1) > self.level(audio)


class Lowpass(Task):
    """A band limit, above which loudness and timbre are scored."""

    band_hz: float = 2000.0

    def __post_init__(self) -> None:
        check_ranges(self, band_hz=(2 * BAND_EDGE_HZ, SAMPLE_RATE_HZ / 2))

    @property
    def scored_above_hz(self) -> float:
        return self.band_hz

    def operator(self, audio: np.ndarray, rng: np.random.Generator) -> Operator:
        return BandLimit(band_hz=self.band_hz)


class Noise(Task):
    """White noise, `snr_db` under the mixture."""

    snr_db: float = 10.0

    def __post_init__(self) -> None:
        check_ranges(self, snr_db=(-40, 120))

    def operator(self, audio: np.ndarray, rng: np.random.Generator) -> Operator:
        return WhiteNoise(std=float(np.sqrt(np.mean(audio**2))) * 10 ** (-self.snr_db / 20))


class Room(Task):
    """A measured room, drawn for each mixture and seed."""

    responses: str = ""  # an audio file with an impulse response, or a folder of them

    def operator(self, audio: np.ndarray, rng: np.random.Generator) -> Operator:
        paths = response_files(self.responses)
        return Reverberation(response=read_response(paths[rng.integers(len(paths))]))


class WrongNotes(Task):
    """A score in which a `share` of the notes lie a semitone or two from those that are played."""

    share: float = 0.05

    def __post_init__(self) -> None:
        check_ranges(self, share=(0, 1))

    def written(self, score: Score, rng: np.random.Generator) -> Score:
        def miswritten(part: Part) -> Part:
            count = len(part.pitch)
            return part.shifted(rng.choice([-2, -1, 1, 2], count) * (rng.random(count) < self.share))

        return dataclasses.replace(score, parts=tuple(map(miswritten, score.parts)))


class Linear(Gap):
    """A suite's task with a closed form, which linear.py has. It is scored on every note."""

    def scored(self, audio: np.ndarray, pitch: np.ndarray) -> np.ndarray:
        return pitch != REST


SUITE_TASKS = {
    "mixture": Task,
    "unison": Unison,
    "gap": Gap,
    "clip": Clip,
    "lowpass": Lowpass,
    "noise": Noise,
}
SUITE_TASKS["linear"] = Linear
TASKS = SUITE_TASKS | {"room": Room, "wrong_notes": WrongNotes}


def _label(value: Task | Operator) -> str:
    """Its class, with the settings that it adds and that a flag could give."""
    inherited = vars(Task() if isinstance(value, Task) else Operator())
    own = {name: x for name, x in vars(value).items() if np.isscalar(x) and x != inherited.get(name)}
    return type(value).__name__ + "".join(f":{name}={x!s}" for name, x in own.items())


def _task_named(name: Any, changes: dict[str, Any]) -> tuple[Task, str]:
    """And the label that it has as a value."""
    if isinstance(name, str) and name not in TASKS and "." not in name:
        raise InputError(f"There is no task {name!r}. Choose from: {', '.join(TASKS)}, or a dotted path.")
    found = imported(TASKS.get(name, name) if isinstance(name, str) else name)
    if not issubclass(found if isinstance(found, type) else type(found), Task | Operator):
        raise InputError(
            f"{name_of(name)} is no task. Give a subclass of `dm.Operator` or `evaluation.tasks.Task`."
        )
    found = made(found, changes) if isinstance(found, type) else found
    if isinstance(found, Task):
        return updated(found, changes), _label(found)
    of_task = {"known": changes.pop("known", True)}
    return updated(Given(given=updated(found, changes)), of_task), _label(found)


def tasks_of(given: Sequence[Any]) -> dict[str, Task]:
    """By name, from names, dotted paths, variants such as "gap:length_s=1", classes and values."""
    tasks: dict[str, Task] = {}
    for thing in given:
        # A path may hold a colon, so only one before a setting's name divides.
        name, *changes = re.split(r":(?=\w+(?:=|:|$))", thing) if isinstance(thing, str) else [thing]
        task, label = _task_named(name, assignments(changes))
        label = f"{label} ({len(tasks) + 1})" if label in tasks else label
        tasks[thing if isinstance(thing, str) else label] = task
    return tasks
