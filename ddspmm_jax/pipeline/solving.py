"""Runs the fits and a method over the segments of whole timelines, which share batches."""

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ddspmm_jax.core.level import LEVEL_DB
from ddspmm_jax.core.signals import SynthParams, midi_to_hz
from ddspmm_jax.methods.accompaniment import fit_accompaniment
from ddspmm_jax.methods.fast import Fast
from ddspmm_jax.methods.solve import fit_acoustics, solve
from ddspmm_jax.pipeline.settings import Config
from ddspmm_jax.runtime.batching import compile_first, map_segments, segments_per_device
from ddspmm_jax.runtime.progress import LONG_SCAN_STEPS, tick
from ddspmm_jax.runtime.resume import Arrays
from ddspmm_jax.runtime.threads import paired
from ddspmm_jax.scene.normalized import Normalized
from ddspmm_jax.scene.padding import padded_count, with_voices
from ddspmm_jax.scene.phase_free import PhaseFree
from ddspmm_jax.scene.problem import Problem
from ddspmm_jax.scene.segment import Segment
from ddspmm_jax.scene.settings import Sources
from ddspmm_jax.scene.timeline import Timeline
from ddspmm_jax.scene.waveform import Multiscale
from ddspmm_jax.sources.base import stacked
from ddspmm_jax.sources.ddsp.model import Model
from ddspmm_jax.sources.registry import LINE

_RESTING_DB = LEVEL_DB - 64  # about what the sampler finds in a long rest


class Place(NamedTuple):
    """A segment, by its first frame."""

    timeline: Timeline
    start: int

    def segment(self) -> Segment:
        return self.timeline.segment(self.start)

    def sounding(self) -> np.ndarray:
        return self.timeline.sounding(self.start)


def problem_of(config: Config, model: Model | None, segment: Any = None) -> Problem:
    parts = config.sources, config.observation, config.likelihood
    return Problem(model, segment, *parts, bfloat16=config.prior.bfloat16, samples=config.sampling.samples)


def rough_problem(config: Config, model: Model | None) -> Problem:
    """The room's and the accompaniment's programs are their own, so that every method shares them."""
    sources = Sources(accompaniment_steps=config.sources.accompaniment_steps)
    return Problem(model, None, sources, config.observation, config.rough_likelihood)  # type: ignore[arg-type]


def is_long(config: Config) -> bool:
    """Whether a segment takes so long that compiling hardly counts, and the progress bar moves within it."""
    return config.method.steps * config.sampling.samples >= LONG_SCAN_STEPS


def pads_voices(config: Config, model: Model | None) -> bool:
    """Whether the method gets only the voices that sound, and silent ones up to a `padded_count`.

    Its voices must meet only in our loss. A `__call__` of a user's own sees the score's voices alone.
    """
    return (
        type(config.method).__call__ is Fast.__call__
        and type(config.likelihood) is PhaseFree
        and not is_long(config)
        and model is not None
        and not (model.network or model.named_prior or model.preset.prior.attention)
    )


def per_device(config: Config, model: Model | None, voices: int) -> int:
    """By a generous guess at one source's working memory; `ddspmm bench` reports the true figure."""
    source_gb = 0.1 if model and model.preset.prior.network != "unet1d" else 0.02
    if isinstance(config.likelihood, Multiscale):
        source_gb += 0.25  # as off the CPU, with a sine for each harmonic and sample
    source_gb += 0.03 * isinstance(config.likelihood, Normalized)  # for a Jacobian
    voices = padded_count(voices, voices) if pads_voices(config, model) else voices
    return segments_per_device(config.sampling.samples * voices * source_gb, config.sampling.memory_gb)


def batch_size(config: Config, model: Model | None, timelines: Iterable[Timeline]) -> int:
    return per_device(config, model, max((len(timeline.parts) for timeline in timelines), default=1))


def with_accompaniment(
    config: Config, model: Model | None, segments: Iterable[Segment], per_device: int
) -> Iterator[tuple[Segment, Sequence[SynthParams]]]:
    """Each segment with its other sources fitted, and their parameters."""
    fit = functools.partial(
        map_segments, fit_accompaniment, rough_problem(config, model), per_device=per_device
    )
    for accompanied, group in itertools.groupby(segments, lambda segment: bool(segment.other_sources)):
        if accompanied:
            for segment, (params, power, _) in paired(fit, group):
                yield segment._replace(other_sources=None, accompaniment=power), params
        else:
            yield from ((segment, []) for segment in group)


def unscored_power(config: Config, model: Model | None, timeline: Timeline) -> np.ndarray:
    """[frames, pitches]: that of the notes which the score lacks."""
    segments, size = map(timeline.segment, timeline.starts), batch_size(config, model, [timeline])
    fitted = map_segments(fit_accompaniment, rough_problem(config, model), segments, size)
    return timeline.joined([notes for *_, notes in fitted], axis=0)


def by_shape(places: Sequence[Place]) -> list[int]:
    """The numbers of the places, in an order in which those that can share a batch are neighbours."""

    def shape(number: int) -> tuple:
        timeline, sounding = places[number].timeline, len(places[number].sounding())
        lines = len(timeline.voices[LINE])
        return timeline.shapes, sounding and padded_count(sounding, lines), lines

    return sorted(range(len(places)), key=shape)


def with_acoustics(config: Config, model: Model | None, timelines: Sequence[Timeline]) -> list[Timeline]:
    """Fitted once and then frozen, so that segments stay independent."""
    found, envelope = list(timelines), config.observation.envelope and model is not None
    if not (config.observation.room or envelope):
        return found
    places, size = [Place(x, x.busiest_start()) for x in timelines], batch_size(config, model, timelines)
    order = [k for k in by_shape(places) if len(places[k].sounding())]
    fitted = with_accompaniment(config, model, (places[k].segment() for k in order), size)
    probes = (with_voices(x, places[k].sounding()) for k, (x, _) in zip(order, fitted, strict=True))
    rooms = map_segments(fit_acoustics, rough_problem(config, model), probes, size)
    for k, room in zip(order, rooms, strict=True):
        envelope_db, kept = np.zeros_like(found[k].acoustics.envelope_db), places[k].sounding()
        envelope_db[found[k].voices[LINE][kept]] = room.envelope_db[: len(kept)] * envelope
        found[k] = dataclasses.replace(found[k], acoustics=room._replace(envelope_db=envelope_db))
    return found


def _shared(config: Config, model: Model | None, ticks: bool) -> tuple:
    return problem_of(config, model).replace(tick=tick if ticks else None), config.method


def _item(config: Config, model: Model | None, place: Place, segment: Segment) -> tuple[Segment, np.ndarray]:
    segment = with_voices(segment, place.sounding()) if pads_voices(config, model) else segment
    return segment, np.array([config.sampling.seed, place.start], np.int32)


def _resting(config: Config, model: Model | None, segment: Segment) -> Arrays:
    """The curves of voices that do not sound, as `solve` gives them."""
    f0_hz = np.asarray(midi_to_hz(segment.score.pitch), np.float32)
    timbre = np.asarray(model.stats.mean_timbre)[segment.labels] if model and len(f0_hz) else f0_hz[:, :0]
    curves = f0_hz, np.full_like(f0_hz, _RESTING_DB), timbre[:, None].repeat(f0_hz.shape[1], 1)
    return {k: np.stack([x] * config.sampling.samples) for k, x in SynthParams(*curves)._asdict().items()}


def solve_segments(
    config: Config, model: Model | None, places: Sequence[Place], ticks: bool = False
) -> Iterator[Arrays]:
    """What `solve` gives at each place, for all voices, in `Timeline.rows` and with timbres of one width.

    Where no line sounds, the method is not run, and there are no diagnostics.
    """
    size, pads = batch_size(config, model, (x.timeline for x in places)), pads_voices(config, model)

    def solved(group: Iterable[tuple[Place, Any]]) -> Iterator[Arrays]:
        items = (_item(config, model, place, segment) for place, (segment, _) in group)
        return map_segments(solve, _shared(config, model, ticks), items, size)

    def sounds(pair: tuple[Place, Any]) -> bool:
        return bool(len(pair[0].sounding() if pads else pair[0].timeline.voices[LINE]))

    fitted = zip(places, with_accompaniment(config, model, map(Place.segment, places), size), strict=True)
    for sounding, group in itertools.groupby(fitted, sounds):
        results = paired(solved, group) if sounding else zip(group, itertools.repeat(None))  # noqa: B031
        for (place, (segment, others)), found in results:
            whole = dict(found) if found and not pads else _resting(config, model, segment)
            if found and pads:
                kept = place.sounding()
                for name, curve in whole.items():
                    curve[:, kept] = found[name][:, : len(kept)]
                whole = found | whole
            if others:
                draws = zip(*(whole[name] for name in SynthParams._fields), strict=True)
                joined = zip(*(stacked([SynthParams(*lines), *others]) for lines in draws), strict=True)
                whole |= SynthParams(*map(np.stack, joined))._asdict()
            yield whole


def compile_method(config: Config, model: Model | None, places: Sequence[Place], ticks: bool = False) -> None:
    """The first program of `solve_segments`, unless an accompaniment would have to be fitted just for it."""
    plain = itertools.takewhile(lambda pair: not pair[1].other_sources, ((x, x.segment()) for x in places))
    items = (_item(config, model, place, segment) for place, segment in plain if len(place.sounding()))
    size = batch_size(config, model, (x.timeline for x in places))
    compile_first(solve, _shared(config, model, ticks), items, size)
