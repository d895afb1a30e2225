"""A data set as a pipeline: while one group of recordings is sampled, the next is read and the last is saved.

A group fills a batch, or is one long recording. Three are held at once, besides one recording a core.
"""

import dataclasses
import itertools
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Generic, TypeVar

import jax

from ddspmm_jax.io.results.estimate import Estimate
from ddspmm_jax.pipeline.phases import Prepared, finish, sampled
from ddspmm_jax.pipeline.solving import batch_size
from ddspmm_jax.runtime.batching import segments_at_once
from ddspmm_jax.runtime.compiling import timing_since
from ddspmm_jax.runtime.precision import matmul_precision
from ddspmm_jax.runtime.threads import core_count, in_order
from ddspmm_jax.sources.ddsp.model import Model

T = TypeVar("T")
R = TypeVar("R")


@dataclasses.dataclass
class _Work(Generic[T]):
    task: T
    state: Any = None  # `Prepared`, and then an `Estimate`; or the error that ended it
    timing: dict[str, float] = dataclasses.field(default_factory=lambda: {"compile_s": 0.0, "run_s": 0.0})

    @property
    def segments(self) -> int:
        return 0 if isinstance(self.state, Exception) else len(self.state.timeline.starts)

    def charge(self, timing: dict[str, float], share: float = 1.0) -> None:
        self.timing = {name: spent_s + share * timing[name] for name, spent_s in self.timing.items()}

    def advanced(self, phase: Callable[[], Any]) -> "_Work[T]":
        if not isinstance(self.state, Exception):
            began_s = time.time()
            try:
                self.state = phase()
            except Exception as error:
                self.state = error
            self.charge(timing_since(began_s))
        return self


def _groups(model: Model | None, works: Iterable[_Work[T]]) -> Iterator[list[_Work[T]]]:
    group, room = list[_Work[T]](), 0
    for work in works:
        if group and work.segments > room:
            yield group
            group = []
        if not group:
            size = batch_size(work.state.config, model, [work.state.timeline]) if work.segments else 1
            # On a CPU, cores idle as a phase ends, and two rounds halve that.
            room = segments_at_once(size) * (2 if size == 1 else 1)
        group.append(work)
        if (room := room - max(work.segments, 1)) <= 0:
            yield group
            group = []
    yield from [group] if group else []


def stream_estimates(
    model: Model | None,
    refiner: Any,
    tasks: Iterable[T],
    prepare: Callable[[T], Prepared],
    use: Callable[[T, Estimate | Exception], R],
    progress: bool = False,
    compile_ahead: bool = False,
) -> Iterator[R]:
    """`use(task, estimate)` for each task in order, or with the error that it alone met.

    `tasks`, `prepare` and `use` run on other threads. An estimate's `timing` is that of its own phases,
    beside which others ran, and its share of its group's.
    """
    precision = matmul_precision()  # other threads would not see the caller's
    at_first = iter([compile_ahead])

    def begin(task: T) -> _Work[T]:
        with jax.default_matmul_precision(precision):
            return _Work(task).advanced(lambda: prepare(task))

    def sample(group: list[_Work[T]]) -> list[_Work[T]]:
        sound, began_s, ahead = [work for work in group if work.segments], time.time(), next(at_first, False)
        try:
            found = sampled(model, refiner, [x.state for x in sound], progress, ahead) if sound else []
        except Exception as error:
            if len(sound) > 1:  # alone, each shows whether it was the cause
                return [alone for work in group for alone in sample([work])]
            sound[0].state = error
            return group
        timing, segments = timing_since(began_s), sum(work.segments for work in sound)
        for work, job in zip(sound, found, strict=True):
            work.state = job
            work.charge(timing, work.segments / segments)
        return group

    def end(work: _Work[T]) -> R:
        with jax.default_matmul_precision(precision):
            found, work.state = work.advanced(lambda: finish(model, refiner, work.state)).state, None
            failed = isinstance(found, Exception)
            return use(work.task, found if failed else dataclasses.replace(found, timing=work.timing))

    groups = _groups(model, in_order(begin, tasks, core_count()))
    read = itertools.takewhile(bool, in_order(lambda _: next(groups, []), itertools.count(), 1, ahead=1))
    pool = ThreadPoolExecutor(core_count())  # two groups share it, so no core waits for a group's last
    try:
        for ended in in_order(lambda group: list(pool.map(end, group)), map(sample, read), 2):
            yield from ended
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
