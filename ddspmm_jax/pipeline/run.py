"""Recordings and scores in, estimates out."""

import dataclasses
import os
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import jax

from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.core.score import Score
from ddspmm_jax.core.signals import Recording
from ddspmm_jax.io.audio.recording import Stretch, read_around
from ddspmm_jax.io.models import load_model
from ddspmm_jax.io.results.estimate import Estimate
from ddspmm_jax.io.scores.reading import read_score
from ddspmm_jax.pipeline.phases import finish, keeping_own_programs, prepare, sampled
from ddspmm_jax.pipeline.settings import Config, configure
from ddspmm_jax.pipeline.solving import (
    batch_size,
    problem_of,
    with_accompaniment,
    with_acoustics,
)
from ddspmm_jax.runtime.compiling import timing_since
from ddspmm_jax.scene.problem import Problem
from ddspmm_jax.sources.ddsp.model import Model
from ddspmm_jax.sources.ddsp.swapping import with_prior

ModelLike = Model | str | os.PathLike[str] | None


def model_for(config: Config, model: ModelLike) -> Model | None:
    if config.method.needs == "nothing":
        return None
    loaded = model if isinstance(model, Model) else load_model(model)
    if config.method.needs == "prior":
        loaded = with_prior(loaded, config.prior.prior, config.prior.prior_network)
        loaded.require_prior()
    return loaded


def refiner_for(config: Config, model: ModelLike) -> Any:
    """Its weights, if the estimates are to be refined."""
    if not (config.postprocessing.refine and config.method.listens):
        return None
    return (model if isinstance(model, Model) else load_model(model)).refiner


def run(
    config: Config,
    inputs: Sequence[tuple[Recording | Stretch, Score]],
    model: ModelLike = None,
    excerpt_s: tuple[float, float | None] = (0.0, None),
    progress: bool = False,
    resume: Path | None = None,
    programs: Path | None = None,
) -> list[Estimate]:
    """Estimates of inputs that are already read. Their segments share batches, and so their `timing`.

    Finished segments are kept in the folder `resume`, and traced programs in `programs`.
    """
    loaded = model_for(config, model)
    refiner, began_s = refiner_for(config, loaded or model), time.time()
    jobs = [prepare(config, loaded, *pair, *excerpt_s, resume) for pair in inputs]
    with keeping_own_programs(config, programs, progress) as ahead:
        estimates = [finish(loaded, refiner, job) for job in sampled(loaded, refiner, jobs, progress, ahead)]
    timing = timing_since(began_s)
    return [dataclasses.replace(result, timing=timing) for result in estimates]


def estimate(
    mixture: Any,
    score: Any,
    *,
    instruments: Sequence[str] | None = None,
    model: ModelLike = None,
    sample_rate_hz: int = SAMPLE_RATE_HZ,
    start_s: float = 0.0,
    end_s: float | None = None,
    progress: bool = False,
    estimator: Callable[..., Any] | None = None,
    **settings: Any,
) -> Estimate:
    """Each player's pitch, loudness and timbre.

    `mixture` is a path, or an array [samples] or [samples, channels] at `sample_rate_hz`. `score` is a path,
    a list of paths with one per player, or a PrettyMIDI; `instruments` has a name for each player. `model`
    is as in `load_model`, or a loaded one. `start_s` and `end_s` bound an excerpt.
    `settings` are those of docs/estimating.md, such as `method="harmonic"`.
    A `method` or an `estimator` of your own is described in docs/extending.md.
    """
    config = configure(settings | {"estimator": estimator})
    inputs = read_around(mixture, sample_rate_hz, start_s, end_s), read_score(score, instruments)
    return run(config, [inputs], model, (start_s, end_s), progress)[0]


def estimate_many(
    pairs: Iterable[tuple[Any, Any]],
    *,
    instruments: Sequence[str] | None = None,
    model: ModelLike = None,
    sample_rate_hz: int = SAMPLE_RATE_HZ,
    start_s: float = 0.0,
    end_s: float | None = None,
    progress: bool = False,
    **settings: Any,
) -> list[Estimate]:
    """`estimate` for several (mixture, score) pairs, whose segments fill the devices' batches together."""
    config = configure(settings)
    inputs = [(read_around(m, sample_rate_hz, start_s, end_s), read_score(s, instruments)) for m, s in pairs]
    return run(config, inputs, model, (start_s, end_s), progress) if inputs else []


def make_problems(
    mixture: Any,
    score: Any,
    *,
    instruments: Sequence[str] | None = None,
    model: ModelLike = None,
    sample_rate_hz: int = SAMPLE_RATE_HZ,
    start_s: float = 0.0,
    end_s: float | None = None,
    progress: bool = False,
    **settings: Any,
) -> list[Problem]:
    """What `estimate` gives its method, from the same arguments: a `Problem` for each 12 s segment.

    The score is aligned, and the room and any accompaniment are fitted. The problems have one shape.
    """
    config = configure(settings)
    inputs = (read_around(mixture, sample_rate_hz, start_s, end_s), read_score(score, instruments))
    loaded = model_for(config, model)
    (timeline,) = with_acoustics(config, loaded, [prepare(config, loaded, *inputs, start_s, end_s).timeline])
    segments, size = map(timeline.segment, timeline.starts), batch_size(config, loaded, [timeline])
    fitted = with_accompaniment(config, loaded, segments, size)
    shared = problem_of(config, jax.device_put(loaded))
    return [
        shared.replace(
            segment=jax.device_put(segment),
            start_s=start_s + start * timeline.grid.frame_s,
            gain_db=timeline.segment_gain_db(start),
        )
        for start, (segment, _) in zip(timeline.starts, fitted, strict=True)
    ]
