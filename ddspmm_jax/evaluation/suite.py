"""Duets whose truth is drawn from the shipped prior and measured through the normalized likelihood.

So the posterior that a sampler should find is known. Whatever changes these data needs a new `VERSION`.
"""

import functools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.degradation import Degradation
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import FRAME_S, GRID
from ddspmm_jax.core.instruments import RANGES
from ddspmm_jax.core.score import Part
from ddspmm_jax.core.segments import ScoreFrames, score_frames
from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.diffusion.posterior import sample_prior
from ddspmm_jax.diffusion.schedule import log_even_steps
from ddspmm_jax.dsp.room import neutral_acoustics
from ddspmm_jax.dsp.synth import synthesize, white_noise
from ddspmm_jax.evaluation.linear import LinearMixing, gaussian_sample
from ddspmm_jax.evaluation.tasks import Gap, Linear, Task, Unison
from ddspmm_jax.io.models import load_model
from ddspmm_jax.model.model import Model
from ddspmm_jax.runtime.precision import full_precision
from ddspmm_jax.scene.degrading import degraded
from ddspmm_jax.scene.normalized import Normalized
from ddspmm_jax.scene.segment import Segment

VERSION = 1
_LEVELS = 64
_MAJOR = np.array([0, 2, 4, 5, 7, 9, 11])
_DUETS = (
    ("violin", "cello"), ("flute", "clarinet"), ("trumpet", "horn"), ("soprano", "tenor"),
    ("violin", "viola"), ("oboe", "saxophone"), ("trombone", "bassoon"), ("violin", "violin"),
)  # fmt: skip
_REST_SHARE = 0.08  # of the notes, which are left out


class Size(NamedTuple):
    """How long a suite's duets are, and how many a task has."""

    frames: int
    cases: int  # of each task
    hard_cases: int  # of a gap or a unison, whose errors last long, and so are few


SUITES = {"synthetic": Size(136, 5, 12), "synthetic_full": Size(375, 128, 128)}


class Case(NamedTuple):
    """One duet of a suite, with its truth."""

    name: str
    parts: tuple[Part, ...]
    segment: Segment  # as the methods get it
    truth: SynthParams
    stems: np.ndarray  # [players, samples]


def _tune(
    rng: np.random.Generator, instrument: str, low: float, high: float, key: int, length_s: float
) -> Part:
    """A walk in a major key between two pitches, with a few rests."""
    scale = key + np.add.outer(12 * np.arange(10), _MAJOR).ravel()
    scale = scale[(low <= scale) & (scale <= high)]
    count = int(4 * length_s)
    degree = rng.integers(len(scale)) + np.cumsum(rng.choice([-4, -2, -1, -1, 0, 1, 1, 2, 4], count))
    top = len(scale) - 1
    degree = np.abs((degree + top) % (2 * top) - top)  # reflected at the ends
    edges_s = np.append(0, np.cumsum(rng.choice([0.25, 0.5, 0.5, 1.0], count))) * rng.uniform(1, 1.3)
    part = Part(instrument, instrument, edges_s[:-1], edges_s[1:], scale[degree])
    return part.take(rng.random(count) > _REST_SHARE)


def _duet(number: int, one_line: bool, length_s: float) -> tuple[Part, ...]:
    rng = np.random.default_rng([VERSION, number])
    instruments = _DUETS[number % len(_DUETS)]
    ranges = np.array([RANGES[name] for name in instruments])
    key = int(rng.integers(12))
    middles = [(low + 3, low + 0.6 * (high - low)) for low, high in ranges]
    if not one_line:
        return tuple(
            _tune(rng, name, *x, key, length_s) for name, x in zip(instruments, middles, strict=True)
        )
    line = _tune(rng, "", ranges[:, 0].max() + 3, ranges[:, 0].max() + 15, key, length_s)
    return tuple(Part(name, name, line.onset_s, line.offset_s, line.pitch) for name in instruments)


def conditioning(model: Model, parts: tuple[Part, ...], frames: int) -> dict[str, Any]:
    """The fields of a segment that differ between models."""
    scores = [score_frames(part, frames, 0.0, model.preset.prior.rest_pitch) for part in parts]
    labels = np.array([model.label_of(part) for part in parts], np.int32)
    return {"score": ScoreFrames(*map(np.stack, zip(*scores, strict=True))), "labels": labels}


@jax.jit
def _prior_sample(model: Model, score: ScoreFrames, labels: Array, number: int) -> Array:
    steps = log_even_steps(model.alpha_bar, _LEVELS, 50.0, 0.01)
    shape = len(model.stats.residual_mean)
    key = jax.random.fold_in(jax.random.key(1000 + VERSION), number)
    return sample_prior(
        key, lambda x, step: model.denoise(x, step, score, labels), steps, (*score.pitch.shape, shape)
    )


@jax.jit
def play(model: Model, params: SynthParams) -> Array:
    """[players, samples]."""
    numbers = jnp.arange(params.f0_hz.size).reshape(params.f0_hz.shape)
    return jax.vmap(synthesize)(
        model.decode(params), jax.vmap(white_noise, (None, 0))(jax.random.key(0), numbers)
    )


@jax.jit
def _expected(model: Model, likelihood: Normalized, segment: Segment, truth: SynthParams) -> Array:
    return likelihood.expected(segment, degraded(model.decode(truth), segment.degradation, GRID), False)


def likelihood_of(task: Task) -> Normalized:
    """The likelihood through which a suite measures this task's duets."""
    return LinearMixing() if isinstance(task, Linear) else Normalized()


@full_precision()
def suite_cases(suite: str, tasks: Mapping[str, Task]) -> dict[str, list[Case]]:
    """For each task. Tasks share their performances, so that their rows can be compared too."""
    if suite not in SUITES:
        raise InputError(f"There is no suite {suite!r}. Choose from: {', '.join(SUITES)}.")
    size = SUITES[suite]
    model = load_model()

    @functools.cache
    def performed(number: int, one_line: bool, gaussian: bool) -> Case:
        parts = _duet(number, one_line, size.frames * FRAME_S)
        score, labels = conditioning(model, parts, size.frames).values()
        if gaussian:
            clean = gaussian_sample(model, labels, size.frames, np.random.default_rng([VERSION, number, 1]))
        else:
            clean = _prior_sample(model, score, labels, number)
        truth = jax.device_get(model.from_residual(jnp.asarray(clean), score))
        stems = np.asarray(play(model, truth))
        mask = np.ones(size.frames, np.float32)
        segment = Segment(stems.sum(0), mask, score, labels, neutral_acoustics(2), degradation=Degradation())
        return Case(
            f"{number + 1:03}_{'_'.join(part.instrument for part in parts)}", parts, segment, truth, stems
        )

    def cases(name: str, task: Task) -> Iterator[Case]:
        for number in range(size.hard_cases if isinstance(task, Gap | Unison) else size.cases):
            case = performed(number, task.one_line, isinstance(task, Linear))
            rng = np.random.default_rng([VERSION, number, 2])
            likelihood = likelihood_of(task)
            audio = task.degraded(case.segment.audio, rng)
            segment = task.described(case.segment)
            if segment is case.segment and not np.array_equal(audio, segment.audio):
                raise InputError(f"The task {name} needs a described(self, segment) to be used in a suite.")
            segment = segment._replace(degradation=jax.tree.map(np.float32, segment.degradation))
            mean = np.asarray(_expected(model, likelihood, segment, case.truth))
            measurement = mean + likelihood.noise_std * rng.standard_normal(mean.shape, np.float32)
            yield case._replace(
                segment=segment._replace(audio=audio, measurement=measurement * segment.mask[:, None])
            )

    return {name: list(cases(name, task)) for name, task in tasks.items()}
