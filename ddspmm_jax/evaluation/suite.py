"""Duets whose truth is drawn from the shipped prior and measured through the normalized likelihood.

So the posterior that a sampler should find is known. Whatever changes these data needs a new `VERSION`.
"""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.degradation import observed_frames
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import FRAME_S, GRID
from ddspmm_jax.core.instruments import RANGES
from ddspmm_jax.core.score import Part, Score
from ddspmm_jax.core.segments import ScoreFrames, score_frames
from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.diffusion.posterior import sample_prior
from ddspmm_jax.diffusion.schedule import log_even_steps
from ddspmm_jax.dsp.room import neutral_acoustics
from ddspmm_jax.dsp.synth import synthesize, white_noise
from ddspmm_jax.evaluation.linear import LinearMixing, gaussian_sample
from ddspmm_jax.evaluation.posing import Posed, posed
from ddspmm_jax.evaluation.tasks import Gap, Linear, Task, Unison
from ddspmm_jax.io.models import load_model
from ddspmm_jax.model.model import Model
from ddspmm_jax.runtime.precision import full_precision
from ddspmm_jax.scene.forward import Forward
from ddspmm_jax.scene.linearizing import gaps_of, transfer_of
from ddspmm_jax.scene.normalized import Normalized
from ddspmm_jax.scene.problem import Problem
from ddspmm_jax.scene.segment import Known, Segment
from ddspmm_jax.scene.settings import Observation, Sources

VERSION = 2
_SEED = 1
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
    written: tuple[Part, ...] = ()  # the parts as the methods get them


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
    rng = np.random.default_rng([_SEED, number])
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
    key = jax.random.fold_in(jax.random.key(1000 + _SEED), number)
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
    return likelihood.expected(Forward(segment, model.reverb, False))(model.decode(truth))


def likelihood_of(task: Task) -> Normalized:
    """The likelihood through which a suite measures this task's duets."""
    return LinearMixing() if isinstance(task, Linear) else Normalized()


def _through(segment: Segment, given: Posed) -> Segment:
    """With the operator that made its audio."""
    if not (operator := given.operator):
        return segment
    players = len(segment.labels)
    gaps_s = gaps_of(operator, given.audio, players)
    mask = np.float32(observed_frames(len(segment.mask), gaps_s))
    return segment._replace(
        mask=mask,
        gaps=1 - mask if gaps_s else None,
        operator=Known(operator, np.float32(1), np.eye(players, dtype=np.float32)),
        transfer=transfer_of(operator, given.audio, players, GRID),
    )


def _measured(model: Model, case: Case, number: int, name: str, task: Task) -> Case:
    """A clean case, measured through the task's operator."""
    given = posed(task, case.stems, case.segment.audio, Score(case.parts), [_SEED, number, 3])
    if given.is_degraded:
        raise InputError(f"A suite cannot use the degraded() of the task {name}. Make that an Operator.")
    blind = case.segment._replace(audio=given.audio)
    segment = _through(blind, given)
    likelihood = likelihood_of(task)
    mean = np.asarray(_expected(model, likelihood, segment, case.truth))
    noise = np.random.default_rng([_SEED, number, 2]).standard_normal(mean.shape, np.float32)
    segment = blind if task.known is False else segment
    measurement = (mean + likelihood.noise_std * noise) * segment.mask[:, None]
    return case._replace(segment=segment._replace(measurement=measurement), written=given.score.parts)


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
            clean = gaussian_sample(model, labels, size.frames, np.random.default_rng([_SEED, number, 1]))
        else:
            clean = _prior_sample(model, score, labels, number)
        truth = jax.device_get(model.from_residual(jnp.asarray(clean), score))
        stems = np.asarray(play(model, truth))
        mask = np.ones(size.frames, np.float32)
        segment = Segment(stems.sum(0), mask, score, labels, neutral_acoustics(2))
        return Case(
            f"{number + 1:03}_{'_'.join(part.instrument for part in parts)}", parts, segment, truth, stems
        )

    def cases(name: str, task: Task) -> Iterator[Case]:
        for number in range(size.hard_cases if isinstance(task, Gap | Unison) else size.cases):
            yield _measured(
                model, performed(number, task.one_line, isinstance(task, Linear)), number, name, task
            )

    return {name: list(cases(name, task)) for name, task in tasks.items()}


def suite_problem(model: Model, task: Task, case: Case | None = None, **assumed: Any) -> Problem:
    """Without a `case`, it is what all share. Settings of the likelihood may be `assumed` wrongly."""
    segment = case and case.segment._replace(**conditioning(model, case.written, len(case.segment.mask)))
    likelihood = dataclasses.replace(likelihood_of(task), **assumed)
    parts = Sources(jump_penalty=0.0), Observation(room=False, envelope=False), likelihood
    return Problem(model, segment, *parts)  # type: ignore[arg-type]
