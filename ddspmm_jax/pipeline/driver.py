"""The one driver of all estimates: each recording is read, prepared, solved, finished and then used."""

import dataclasses
import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from ddspmm_jax.estimates.estimate import Estimate
from ddspmm_jax.io.models import load_model
from ddspmm_jax.model.model import Model
from ddspmm_jax.model.swapping import with_prior
from ddspmm_jax.pipeline.finishing import finish
from ddspmm_jax.pipeline.preparing import Request, prepare
from ddspmm_jax.pipeline.segments import batch_size, is_long
from ddspmm_jax.pipeline.settings import Config
from ddspmm_jax.pipeline.solving import compile_ahead, solve_together
from ddspmm_jax.runtime.batching import segments_at_once
from ddspmm_jax.runtime.compiling import timing_since
from ddspmm_jax.runtime.precision import with_callers_settings
from ddspmm_jax.runtime.programs import keeping_programs
from ddspmm_jax.runtime.threads import overlapped

T = TypeVar("T")
R = TypeVar("R")
ModelLike = Model | str | os.PathLike[str] | None


def loaded(model: ModelLike) -> Model:
    """The model itself, from a folder or a shipped name too."""
    return model if isinstance(model, Model) else load_model(model)


def model_for(config: Config, model: ModelLike) -> Model | None:
    """The model with the prior that `config` names, or None if the method needs no model."""
    if config.method.needs == "nothing":
        return None
    if config.method.needs == "decoder":
        return loaded(model)
    chosen = with_prior(loaded(model), config.prior.prior, config.prior.prior_network)
    chosen.require_prior()
    return chosen


class _Work(NamedTuple):
    task: Any
    value: Any = None  # of its latest step, or the error that ended it
    compile_s: float = 0.0
    run_s: float = 0.0

    @property
    def failed(self) -> bool:
        return isinstance(self.value, Exception)

    @property
    def segments(self) -> int:
        return 0 if self.failed else len(self.value.timeline.starts)

    def advanced(self, value: Any, timing: dict[str, float], share: float = 1.0) -> "_Work":
        compile_s = self.compile_s + share * timing["compile_s"]
        return _Work(self.task, value, compile_s, self.run_s + share * timing["run_s"])


def _attempt(step: Callable[[], Any]) -> tuple[Any, dict[str, float]]:
    """The step's value or its error, and the time that it took."""
    began_s = time.time()
    try:
        return step(), timing_since(began_s)
    except Exception as error:
        return error, timing_since(began_s)


def raising(task: Any, found: Estimate | Exception) -> Estimate:
    """The `use` of a caller who wants the estimates, and stops at the first error."""
    if isinstance(found, Exception):
        raise found
    return found


class Pipeline:
    """A configuration with its model. Traced programs are kept in the folder `programs`, if there is one."""

    def __init__(
        self, config: Config, model: ModelLike, progress: bool = False, programs: Path | None = None
    ) -> None:
        self.config = config
        self.model = model_for(config, model)
        self.refiner = loaded(self.model or model).refiner if config.postprocessing.refine else None
        self._progress = progress
        # Neither the user's code nor the progress bar's callback can be kept.
        self._programs = None if config.own_code or (progress and is_long(config)) else programs
        self._compiles_ahead = self._programs is not None

    def run(
        self, tasks: Iterable[T], read: Callable[[T], Request], use: Callable[[T, Estimate | Exception], R]
    ) -> Iterator[R]:
        """`use(task, estimate)` for each task in order, or with the error that it alone met.

        While one group of tasks is solved, other threads prepare the next and finish the last. An estimate's
        `timing` is that of its own steps, and its share of its group's.
        """

        @with_callers_settings
        def begin(task: T) -> _Work:
            return _Work(task).advanced(*_attempt(lambda: prepare(self.model, read(task))))

        @with_callers_settings
        def end(work: _Work) -> R:
            if not work.failed:
                work = work.advanced(*_attempt(lambda: finish(self.model, self.refiner, work.value)))
            if work.failed:
                return use(work.task, work.value)
            timing = {"compile_s": work.compile_s, "run_s": work.run_s}
            return use(work.task, dataclasses.replace(work.value, timing=timing))

        with keeping_programs(self._programs):
            yield from overlapped(tasks, begin, self._groups, self._solve, end)

    def estimate(self, requests: Sequence[Request]) -> list[Estimate]:
        """An estimate for each request."""
        return list(self.run(requests, lambda request: request, raising))

    def _groups(self, works: Iterable[_Work]) -> Iterator[list[_Work]]:
        """A group fills a batch, or is one long recording."""
        group: list[_Work] = []
        free_segments = 0
        for work in works:
            if group and work.segments > free_segments:
                yield group
                group = []
            if not group:
                size = 1 if work.failed else batch_size(self.config, self.model, [work.value.timeline])
                # On a CPU, cores idle as a step ends, and two rounds halve that.
                free_segments = segments_at_once(size) * (2 if size == 1 else 1)
            group.append(work)
            free_segments -= max(work.segments, 1)
            if free_segments <= 0:
                yield group
                group = []
        if group:
            yield group

    def _solve(self, group: list[_Work]) -> list[_Work]:
        ready = [work.value for work in group if not work.failed]
        if not ready:
            return group
        if self._compiles_ahead:
            self._compiles_ahead = False
            compile_ahead(self.model, self.refiner, ready)
        found, timing = _attempt(lambda: solve_together(self.model, ready, self._progress))
        if isinstance(found, Exception) and len(ready) > 1:  # alone, each shows whether it was the cause
            return [alone for work in group for alone in self._solve([work])]
        values = iter([found] if isinstance(found, Exception) else found)
        total = sum(work.segments for work in group)
        return [x if x.failed else x.advanced(next(values), timing, x.segments / total) for x in group]
