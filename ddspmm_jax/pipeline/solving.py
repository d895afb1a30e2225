"""Runs a method over the segments of whole timelines."""

import contextlib
import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np

from ddspmm_jax.methods.method import Method, Solution
from ddspmm_jax.methods.solve import fit_acoustics, solve
from ddspmm_jax.pipeline.kinds import with_backdrops
from ddspmm_jax.pipeline.settings import Plan
from ddspmm_jax.runtime.batching import map_segments, segments_per_device
from ddspmm_jax.runtime.progress import LONG_SCAN_STEPS, progress_bar, tick
from ddspmm_jax.runtime.resume import Arrays, resumed
from ddspmm_jax.scene.timeline import Timeline
from ddspmm_jax.sources.ddsp.model import Model, fingerprint

DIAGNOSTIC = "diagnostics/"


def with_acoustics(method: Method, model: Model | None, timeline: Timeline) -> Timeline:
    """Fitted once and then frozen, so that segments stay independent."""
    lines, envelope = timeline.voices[""], method.envelope and model is not None
    if not method.phase_free or not (method.room or envelope) or not len(lines):
        return timeline
    probe = (timeline.segment(timeline.busiest_start()),)
    (acoustics,) = map_segments(fit_acoustics, model, with_backdrops(model, [probe], 1), 1, room=method.room)
    envelope_db = np.zeros_like(timeline.acoustics.envelope_db)
    envelope_db[lines] = acoustics.envelope_db * envelope
    return dataclasses.replace(timeline, acoustics=acoustics._replace(envelope_db=envelope_db))


def _source_gb(model: Model | None, method: Method) -> float:
    """Generous working memory for one source of one segment; `ddspmm bench` reports the true figure."""
    waveform = 0.0 if method.phase_free else 0.25 if method.oscillator == "direct" else 0.04
    return 0.02 + waveform + (0.08 if model and model.preset.prior.network != "unet1d" else 0.0)


def segment_results(
    plan: Plan, model: Model | None, timelines: list[Timeline], progress: bool, resume: Path | None
) -> Iterator[Arrays]:
    """For each segment of each timeline, its solution's arrays by name."""
    places = [(timeline, start) for timeline in timelines for start in timeline.starts]
    per_device = _per_device(plan, model, timelines)

    def compute(numbers: Sequence[int]) -> Iterator[Arrays]:
        chosen = (places[number] for number in numbers)
        for _, group in itertools.groupby(chosen, lambda place: place[0].shapes):
            for params, diagnostics in _solutions(plan, model, group, per_device, progress and is_long(plan)):
                named = {DIAGNOSTIC + name: values for name, values in diagnostics.items()}
                yield {str(number): values for number, values in enumerate(params)} | named

    results = compute(range(len(places)))
    if resume:
        inputs = fingerprint([(t.mono, t.score, t.labels, t.acoustics) for t in timelines])
        inputs += model.digest if model else ""
        results = resumed(resume, plan.identity + inputs, len(places), compute)
    with progress_bar(len(places), plan.method.steps, per_device * jax.local_device_count(), progress) as bar:
        for result in results:
            bar.segment_done()
            yield result


def _solutions(
    plan: Plan, model: Model | None, places: Iterable[tuple[Timeline, int]], per_device: int, ticks: bool
) -> Iterator[Solution]:
    """For places of one shape. The call compiles, and the work is done as the results are taken."""
    items = (
        (timeline.segment(start), np.array([plan.settings.seed, start], np.int32))
        for timeline, start in places
    )
    options = {"draws": plan.settings.samples, "tick": tick if ticks else None}
    return map_segments(
        solve, (model, plan.method), with_backdrops(model, items, per_device), per_device, **options
    )


def _per_device(plan: Plan, model: Model | None, timelines: Sequence[Timeline]) -> int:
    sources = plan.settings.samples * max(len(timeline.parts) for timeline in timelines)
    return segments_per_device(sources * _source_gb(model, plan.method), plan.settings.memory_gb)


def is_long(plan: Plan) -> bool:
    """Whether the progress bar should also move within a segment."""
    return plan.method.steps * plan.settings.samples >= LONG_SCAN_STEPS


@contextlib.contextmanager
def compiling_ahead(plan: Plan, model: Model | None, timeline: Timeline) -> Iterator[None]:
    """Compiles the method's program on another core while the room is fitted."""
    with ThreadPoolExecutor(1) as pool:
        if not timeline.segment(0).others:  # or they would be fitted just for this
            places = [(timeline, start) for start in timeline.starts]
            pool.submit(_solutions, plan, model, places, _per_device(plan, model, [timeline]), False)
        yield
