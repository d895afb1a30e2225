"""Runs a method over the segments of whole timelines."""

import contextlib
import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.methods.accompaniment import fit_accompaniment
from ddspmm_jax.methods.solve import fit_acoustics, solve
from ddspmm_jax.pipeline.settings import Config
from ddspmm_jax.runtime.batching import map_segments, segments_per_device
from ddspmm_jax.runtime.progress import LONG_SCAN_STEPS, tick
from ddspmm_jax.runtime.resume import Arrays, SegmentStore
from ddspmm_jax.scene.normalized import Normalized
from ddspmm_jax.scene.problem import Problem
from ddspmm_jax.scene.segment import Segment
from ddspmm_jax.scene.settings import Sources
from ddspmm_jax.scene.timeline import Timeline
from ddspmm_jax.scene.waveform import Multiscale
from ddspmm_jax.sources.ddsp.model import Model, fingerprint
from ddspmm_jax.sources.registry import LINE


def problem_of(config: Config, model: Model | None, segment: Any = None) -> Problem:
    parts = config.sources, config.observation, config.likelihood
    return Problem(model, segment, *parts, bfloat16=config.prior.bfloat16, samples=config.sampling.samples)


def _rough_problem(config: Config, model: Model | None) -> Problem:
    """The room's and the accompaniment's programs are their own, so that every method shares them."""
    sources = Sources(accompaniment_steps=config.sources.accompaniment_steps)
    return Problem(model, None, sources, config.observation, config.rough_likelihood)  # type: ignore[arg-type]


def with_accompaniment(
    config: Config, model: Model | None, segments: Iterable[Segment], per_device: int
) -> Iterator[tuple[Segment, Sequence[SynthParams]]]:
    """Segments of one shape, each with its other sources fitted, and with their parameters."""
    own, again = itertools.tee(segments)
    wanted = itertools.takewhile(lambda segment: segment.other_sources, again)
    fitted = map_segments(fit_accompaniment, _rough_problem(config, model), wanted, per_device)
    del again, wanted  # or the tee would keep every segment
    for segment, (params, power, _) in zip(
        own, itertools.chain(fitted, itertools.repeat(([], None, None))), strict=False
    ):
        yield segment._replace(other_sources=None, accompaniment=power), params


def unscored_power(config: Config, model: Model | None, timeline: Timeline) -> np.ndarray:
    """[frames, pitches]: that of the notes which the score lacks."""
    segments, size = map(timeline.segment, timeline.starts), per_device(config, model, [timeline])
    fitted = map_segments(fit_accompaniment, _rough_problem(config, model), segments, size)
    return timeline.joined([notes for *_, notes in fitted], axis=0)


def with_acoustics(config: Config, model: Model | None, timeline: Timeline) -> Timeline:
    """Fitted once and then frozen, so that segments stay independent."""
    lines, envelope = timeline.voices[LINE], config.observation.envelope and model is not None
    if not (config.observation.room or envelope) or not len(lines):
        return timeline
    ((probe, _),) = with_accompaniment(config, model, [timeline.segment(timeline.busiest_start())], 1)
    (acoustics,) = map_segments(fit_acoustics, _rough_problem(config, model), [probe], 1)
    envelope_db = np.zeros_like(timeline.acoustics.envelope_db)
    envelope_db[lines] = acoustics.envelope_db * envelope
    return dataclasses.replace(timeline, acoustics=acoustics._replace(envelope_db=envelope_db))


def solve_segments(
    config: Config,
    model: Model | None,
    timelines: list[Timeline],
    ticks: bool = False,
    resume: Path | None = None,
) -> Iterator[Arrays]:
    """What `solve` gives for each segment of each timeline. The call compiles; taking them runs it."""
    places, inputs = [(timeline, start) for timeline in timelines for start in timeline.starts], ""
    if resume:
        inputs = fingerprint([(t.mono, t.mask, t.score, t.labels, t.acoustics) for t in timelines])
        inputs += model.digest if model else ""
    store = SegmentStore(resume, config.identity + inputs, len(places))
    size = per_device(config, model, timelines)
    shared, results = (problem_of(config, model).replace(tick=tick if ticks else None), config.method), []
    for _, group in itertools.groupby((places[k] for k in store.missing), lambda place: place[0].shapes):
        alike = list(group)
        fitted = with_accompaniment(
            config, model, (timeline.segment(start) for timeline, start in alike), size
        )
        seeds = [np.array([config.sampling.seed, start], np.int32) for _, start in alike]
        items = ((*pair, seed) for pair, seed in zip(fitted, seeds, strict=True))
        results.append(map_segments(solve, shared, items, size))
    return store.completed(itertools.chain(*results))


def per_device(config: Config, model: Model | None, timelines: Sequence[Any]) -> int:
    """By a generous guess at one source's working memory; `ddspmm bench` reports the true figure.

    `timelines` need only have `parts`.
    """
    source_gb = 0.1 if model and model.preset.prior.network != "unet1d" else 0.02
    if isinstance(config.likelihood, Multiscale):
        source_gb += 0.25 if config.likelihood.oscillator == "direct" else 0.04
    voices = max(len(timeline.parts) for timeline in timelines)
    source_gb += 0.03 * isinstance(config.likelihood, Normalized)  # for a Jacobian
    return segments_per_device(config.sampling.samples * voices * source_gb, config.sampling.memory_gb)


def is_long(config: Config) -> bool:
    """Whether the progress bar should also move within a segment."""
    return config.method.steps * config.sampling.samples >= LONG_SCAN_STEPS


@contextlib.contextmanager
def compiling_ahead(config: Config, model: Model | None, timeline: Timeline) -> Iterator[None]:
    """Compiles the method's program on another core while the room is fitted."""
    with ThreadPoolExecutor(1) as pool:
        if not timeline.segment(0).other_sources:  # or they would be fitted just for this
            pool.submit(solve_segments, config, model, [timeline])
        yield
