"""Runs the fits and a method over the segments of whole timelines, which share batches."""

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from ddspmm_jax.core.level import LEVEL_DB
from ddspmm_jax.core.signals import SynthParams, midi_to_hz
from ddspmm_jax.dsp.room import Acoustics
from ddspmm_jax.methods.accompaniment import fit_accompaniment
from ddspmm_jax.methods.method import Solution
from ddspmm_jax.methods.solve import fit_acoustics, solve
from ddspmm_jax.model.model import Model
from ddspmm_jax.pipeline.settings import Config
from ddspmm_jax.runtime.batching import compile_first, map_segments, segments_per_device
from ddspmm_jax.runtime.progress import LONG_SCAN_STEPS, tick
from ddspmm_jax.runtime.threads import paired
from ddspmm_jax.scene.padding import padded_count, with_voices
from ddspmm_jax.scene.problem import Problem
from ddspmm_jax.scene.segment import Segment
from ddspmm_jax.scene.settings import Sources
from ddspmm_jax.scene.timeline import Timeline
from ddspmm_jax.sources.base import Power, stacked
from ddspmm_jax.sources.registry import LINE

_RESTING_DB = LEVEL_DB - 64  # about what the sampler finds in a long rest
# Generous guesses at a prior's working memory for one voice. `ddspmm bench` reports the true figures.
_UNET1D_GB = 0.02
_OTHER_NETWORK_GB = 0.1

for _result in (Solution, SynthParams, Acoustics, Power):  # what the kept programs return
    jax.export.register_namedtuple_serialization(_result, serialized_name=f"ddspmm_jax.{_result.__name__}")


class Place(NamedTuple):
    """A segment, by its first frame."""

    timeline: Timeline
    start: int

    def segment(self) -> Segment:
        """Its arrays, which are made anew."""
        return self.timeline.segment(self.start)

    def sounding(self) -> np.ndarray:
        """The numbers of the lines that have a note in it."""
        return self.timeline.sounding(self.start)


def problem_of(config: Config, model: Model | None, segment: Any = None) -> Problem:
    """The problem that `config` poses. Without a `segment`, it is what all segments share."""
    parts = config.sources, config.observation, config.likelihood
    sampling = config.sampling
    return Problem(
        model,
        segment,
        *parts,
        bfloat16=config.prior.bfloat16,
        samples=sampling.samples,
        trajectory=sampling.trajectory,
    )


def rough_problem(config: Config, model: Model | None) -> Problem:
    """The room's and the accompaniment's programs are their own, so that every method shares them."""
    sources = Sources(accompaniment_steps=config.sources.accompaniment_steps)
    return Problem(model, None, sources, config.observation, config.rough_likelihood)  # type: ignore[arg-type]


def is_long(config: Config) -> bool:
    """Whether a segment takes so long that compiling hardly counts, and the progress bar moves within it."""
    return config.method.steps * config.sampling.samples >= LONG_SCAN_STEPS


def pads_voices(config: Config, model: Model | None) -> bool:
    """Whether the method gets only the voices that sound, and silent ones up to a `padded_count`."""
    if model is None or model.network or model.named_prior or model.preset.prior.attention:
        return False  # a silent voice might then change the others
    if config.sampling.trajectory:
        return False
    return config.method.takes_silent_voices and config.likelihood.takes_silent_voices and not is_long(config)


def per_device(config: Config, model: Model | None, voices: int) -> int:
    """How many segments of so many voices fit on a device."""
    prior_gb = _OTHER_NETWORK_GB if model and model.preset.prior.network != "unet1d" else _UNET1D_GB
    voices = padded_count(voices, voices) if pads_voices(config, model) else voices
    segment_gb = config.sampling.samples * voices * (prior_gb + config.likelihood.voice_gb)
    return segments_per_device(segment_gb, config.sampling.memory_gb)


def batch_size(config: Config, model: Model | None, timelines: Iterable[Timeline]) -> int:
    """`per_device`, for the largest ensemble among the timelines."""
    return per_device(config, model, max((len(timeline.parts) for timeline in timelines), default=1))


def with_accompaniment(
    config: Config, model: Model | None, segments: Iterable[Segment], per_device: int
) -> Iterator[tuple[Segment, Sequence[SynthParams]]]:
    """Each segment with its other sources fitted, and their parameters."""
    problem = rough_problem(config, model)
    fit = functools.partial(map_segments, fit_accompaniment, problem, per_device=per_device)
    for accompanied, group in itertools.groupby(segments, lambda segment: bool(segment.other_sources)):
        if accompanied:
            for segment, (params, power) in paired(fit, group):
                yield segment._replace(other_sources=None, accompaniment=power), params
        else:
            yield from ((segment, []) for segment in group)


def by_shape(places: Sequence[Place]) -> list[int]:
    """The numbers of the places, in an order in which those that can share a batch are neighbours."""

    def shape(number: int) -> tuple:
        timeline = places[number].timeline
        sounding = len(places[number].sounding())
        lines = len(timeline.voices[LINE])
        return timeline.shapes, sounding and padded_count(sounding, lines), lines

    return sorted(range(len(places)), key=shape)


def with_acoustics(config: Config, model: Model | None, timelines: Sequence[Timeline]) -> list[Timeline]:
    """The room and the envelopes are fitted once and then frozen, so that segments stay independent."""
    found = list(timelines)
    fits_envelope = config.observation.envelope and model is not None
    if not (config.observation.room or fits_envelope):
        return found
    places = [Place(x, x.busiest_start()) for x in timelines]
    size = batch_size(config, model, timelines)
    order = [k for k in by_shape(places) if len(places[k].sounding())]
    fitted = with_accompaniment(config, model, (places[k].segment() for k in order), size)
    probes = (with_voices(x, places[k].sounding()) for k, (x, _) in zip(order, fitted, strict=True))
    rooms = map_segments(fit_acoustics, rough_problem(config, model), probes, size)
    for k, room in zip(order, rooms, strict=True):
        kept = places[k].sounding()
        envelope_db = np.zeros_like(found[k].acoustics.envelope_db)
        envelope_db[found[k].voices[LINE][kept]] = room.envelope_db[: len(kept)] * fits_envelope
        found[k] = dataclasses.replace(found[k], acoustics=room._replace(envelope_db=envelope_db))
    return found


def _shared(config: Config, model: Model | None, ticks: bool) -> tuple:
    return problem_of(config, model).replace(tick=tick if ticks else None), config.method


def _item(config: Config, model: Model | None, place: Place, segment: Segment) -> tuple[Segment, np.ndarray]:
    segment = with_voices(segment, place.sounding()) if pads_voices(config, model) else segment
    return segment, np.array([config.sampling.seed, place.start], np.int32)


def _resting(config: Config, model: Model | None, segment: Segment) -> SynthParams:
    """[samples, voices, frames, ...]: the curves of voices that do not sound."""
    f0_hz = np.asarray(midi_to_hz(segment.score.pitch), np.float32)
    timbre = np.asarray(model.stats.mean_timbre)[segment.labels] if model and len(f0_hz) else f0_hz[:, :0]
    curves = f0_hz, np.full_like(f0_hz, _RESTING_DB), timbre[:, None].repeat(f0_hz.shape[1], 1)
    return SynthParams(*(np.stack([x] * config.sampling.samples) for x in curves))


def _unpadded(found: Solution, sounding: np.ndarray, resting: SynthParams) -> Solution:
    """With a row for each of the score's lines, from one for those that are `sounding`."""
    curves = tuple(x.copy() for x in resting)
    for whole, padded in zip(curves, found.params, strict=True):
        whole[:, sounding] = padded[:, : len(sounding)]
    return found._replace(params=curves)


def _with_others(found: Solution, others: Sequence[SynthParams]) -> Solution:
    """Each sample of the lines is followed by the voices of the other source models."""
    samples = [stacked([SynthParams(*lines), *others]) for lines in zip(*found.params, strict=True)]
    return found._replace(params=tuple(map(np.stack, zip(*samples, strict=True))))


def solve_segments(
    config: Config, model: Model | None, places: Sequence[Place], ticks: bool = False
) -> Iterator[Solution]:
    """What `solve` gives at each place, for all voices, in `Timeline.rows` and with timbres of one width.

    Where no line sounds, the method is not run, and there are no diagnostics.
    """
    size = batch_size(config, model, (x.timeline for x in places))
    pads = pads_voices(config, model)

    def solved(group: Iterable[tuple[Place, Any]]) -> Iterator[Solution]:
        items = (_item(config, model, place, segment) for place, (segment, _) in group)
        return map_segments(solve, _shared(config, model, ticks), items, size)

    def sounds(pair: tuple[Place, Any]) -> bool:
        return bool(len(pair[0].sounding() if pads else pair[0].timeline.voices[LINE]))

    fitted = zip(places, with_accompaniment(config, model, map(Place.segment, places), size), strict=True)
    for sounding, group in itertools.groupby(fitted, sounds):
        results = paired(solved, group) if sounding else zip(group, itertools.repeat(None))  # noqa: B031
        for (place, (segment, others)), found in results:
            if found is None:
                found = Solution(_resting(config, model, segment), {})
            elif pads:
                found = _unpadded(found, place.sounding(), _resting(config, model, segment))
            yield _with_others(found, others) if others else found


def compile_method(config: Config, model: Model | None, places: Sequence[Place], ticks: bool = False) -> None:
    """The first program of `solve_segments`, unless an accompaniment would have to be fitted just for it."""
    plain = itertools.takewhile(lambda pair: not pair[1].other_sources, ((x, x.segment()) for x in places))
    items = (_item(config, model, place, segment) for place, segment in plain if len(place.sounding()))
    size = batch_size(config, model, (x.timeline for x in places))
    compile_first(solve, _shared(config, model, ticks), items, size)
