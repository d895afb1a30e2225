"""The second step of an estimate: the room is fitted, and the method solves each segment."""

import dataclasses
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax

from ddspmm_jax.alignment.missing_player import missing_player
from ddspmm_jax.core.grid import GRID
from ddspmm_jax.core.score import Part, Score
from ddspmm_jax.methods.method import Solution
from ddspmm_jax.model.model import Model, fingerprint
from ddspmm_jax.pipeline import segments
from ddspmm_jax.pipeline.missing_line import transcribed, with_line
from ddspmm_jax.pipeline.preparing import Prepared
from ddspmm_jax.pipeline.resume import SegmentStore
from ddspmm_jax.pipeline.segments import Place, by_shape
from ddspmm_jax.refinement.correcting import compile_corrections
from ddspmm_jax.runtime.progress import progress_bar
from ddspmm_jax.scene.timeline import Timeline


class Solved(NamedTuple):
    """A recording whose segments are solved."""

    prepared: Prepared
    timeline: Timeline  # with its room, and with the unscored line as its last part
    unscored_line: Part | None  # of a player whom the score lacks
    solutions: Sequence[Solution] = ()  # of each segment


def _with_unscored_line(model: Model | None, prepared: Prepared, timeline: Timeline) -> Solved:
    """`timeline` has its room, in which a missing player's line is looked for."""
    config = prepared.config
    if not (prepared.lacks_player and timeline.fits_unscored and config.postprocessing.refine):
        return Solved(prepared, timeline, None)
    line = transcribed(segments.unscored_power(config, model, timeline), timeline.grid)
    if not len(line.pitch):
        return Solved(prepared, timeline, None)
    wider = with_line(model, timeline, line)
    lacks_more = missing_player(prepared.repaired.mono, Score(wider.parts), wider.tuning_cents, 0.0, True)
    wider = dataclasses.replace(wider, fits_unscored=bool(lacks_more))
    return Solved(prepared, segments.with_acoustics(config, model, [wider])[0], line)


def _places(timelines: Sequence[Timeline]) -> list[Place]:
    return [Place(timeline, start) for timeline in timelines for start in timeline.starts]


def compile_ahead(model: Model | None, refiner: Any, recordings: Sequence[Prepared]) -> None:
    """The later programs, on other threads while the room is fitted. A fault shows when they are needed."""
    first = recordings[0]
    places = _places([x.timeline for x in recordings])
    pool = ThreadPoolExecutor(2)
    pool.submit(segments.compile_method, first.config, model, [places[k] for k in by_shape(places)])
    if refiner and not first.lacks_player and first.timeline.grid == GRID:
        pool.submit(compile_corrections, refiner, first.score, first.timeline.fits_unscored)
    pool.shutdown(wait=False)


def _store(model: Model | None, solved: Solved) -> SegmentStore:
    timeline = solved.timeline
    inputs = solved.prepared.config.identity
    if solved.prepared.resume:
        arrays = [timeline.mono, timeline.mask, timeline.score, timeline.labels, timeline.acoustics]
        inputs += fingerprint(arrays) + (model.digest if model else "")
    return SegmentStore(solved.prepared.resume, inputs, len(timeline.starts))


def solve_together(model: Model | None, recordings: Sequence[Prepared], progress: bool) -> list[Solved]:
    """The segments of all `recordings` share batches. Those that an earlier run finished are read."""
    config = recordings[0].config
    in_rooms = segments.with_acoustics(config, model, [x.timeline for x in recordings])
    posed = [_with_unscored_line(model, *pair) for pair in zip(recordings, in_rooms, strict=True)]
    stores = [_store(model, x) for x in posed]
    slots = [(store, number) for store in stores for number in range(store.count)]
    places = _places([x.timeline for x in posed])
    order = [k for k in by_shape(places) if slots[k][1] not in slots[k][0].found]

    at_once = segments.batch_size(config, model, in_rooms) * jax.local_device_count()
    with progress_bar(len(order), config.method.steps, at_once, progress) as bar:
        work = config, model, [places[k] for k in order], progress and segments.is_long(config)
        segments.compile_method(*work)
        bar.restart()
        for k, solution in zip(order, bar.counting(segments.solve_segments(*work)), strict=True):
            store, number = slots[k]
            store.keep(number, solution)
    return [x._replace(solutions=store.in_order()) for x, store in zip(posed, stores, strict=True)]
