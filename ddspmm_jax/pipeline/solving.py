"""The second step of an estimate: the room is fitted, and the method solves each segment."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax

from ddspmm_jax.core.grid import GRID
from ddspmm_jax.methods.method import Solution
from ddspmm_jax.model.model import Model, fingerprint
from ddspmm_jax.pipeline import segments
from ddspmm_jax.pipeline.preparing import Prepared
from ddspmm_jax.pipeline.resume import SegmentStore
from ddspmm_jax.pipeline.segments import Place, by_shape
from ddspmm_jax.refinement.correcting import compile_corrections
from ddspmm_jax.runtime.progress import progress_bar
from ddspmm_jax.scene.timeline import Timeline


class Solved(NamedTuple):
    """A recording whose segments are solved."""

    prepared: Prepared
    timeline: Timeline  # with its envelopes and its noise floor
    solutions: Sequence[Solution] = ()  # of each segment


def _places(timelines: Sequence[Timeline]) -> list[Place]:
    return [Place(timeline, start) for timeline in timelines for start in timeline.starts]


def compile_ahead(model: Model | None, refiner: Any, recordings: Sequence[Prepared]) -> None:
    """The later programs, on other threads while the room is fitted. A fault shows when they are needed."""
    first = recordings[0]
    places = _places([x.timeline for x in recordings])
    pool = ThreadPoolExecutor(2)
    pool.submit(segments.compile_method, first.config, model, [places[k] for k in by_shape(places)])
    if refiner and not first.unscored_line and first.timeline.grid == GRID:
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
    posed = [Solved(*pair) for pair in zip(recordings, in_rooms, strict=True)]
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
