"""The units of an experiment: a task on one mixture, or on all of a suite's cases, which share batches."""

import functools
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ddspmm_jax.core.config import name_of
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import GRID
from ddspmm_jax.core.score import all_notes
from ddspmm_jax.core.signals import Stem, SynthParams
from ddspmm_jax.evaluation.measuring import Measures, costs, failure, measure, request_of
from ddspmm_jax.evaluation.mixtures import Mixture
from ddspmm_jax.evaluation.pooling import title_of
from ddspmm_jax.evaluation.rows import Row
from ddspmm_jax.evaluation.samples import StoredSamples, Truth, figures_of, level_db, model_of, truth_of
from ddspmm_jax.evaluation.suite import Case, play, suite_cases, suite_problem
from ddspmm_jax.evaluation.tasks import Linear, Task
from ddspmm_jax.methods.method import Solution
from ddspmm_jax.methods.solve import solve
from ddspmm_jax.model.model import Model, fingerprint
from ddspmm_jax.pipeline.driver import model_for
from ddspmm_jax.pipeline.segments import per_device
from ddspmm_jax.pipeline.settings import Config
from ddspmm_jax.runtime.batching import compile_first, map_segments
from ddspmm_jax.runtime.precision import full_precision
from ddspmm_jax.runtime.provenance import provenance
from ddspmm_jax.scene.normalized import Normalized
from ddspmm_jax.scene.operators import Operator


class Trial(NamedTuple):
    """One task on one mixture, or on all of a suite's cases."""

    task: str
    mixtures: list[tuple[str, str]]  # each one's name and piece
    identity: Callable[[int], str]  # differs whenever what the methods get with this seed does

    # The fields of each mixture's `Result`, and the first one's first player as synthesized, if it was.
    # It takes the model, the row's `Config` and, if there is a `request`, its estimate.
    measure: Callable[..., tuple[list[dict[str, Any]], np.ndarray | None]]
    first_mixture: Callable[[int], np.ndarray]  # the first mixture, as the methods get it with this seed
    first_player: Stem
    request: Any = None  # gives what a row's `Config` is to estimate; a suite has none

    @property
    def title(self) -> str:
        """As the progress and the figures name it."""
        return self.task if len(self.mixtures) > 1 else title_of(self.mixtures[0][0], self.task)


def _identity(task: Task) -> str:
    paths = map(name_of, [task, *(x for x in vars(task).values() if isinstance(x, Operator))])
    return repr((task, provenance([path for path in paths if not path.startswith("ddspmm_jax.")])))


def _mixture_trial(name: str, task: Task, mixture: Mixture, identity: str, measures: Measures) -> Trial:
    @functools.cache
    def identity_with(seed: int) -> str:
        # A task may read files, such as impulse responses.
        return repr(
            (mixture.name, identity, _identity(task), measures, fingerprint(mixture.posed(task, seed).audio))
        )

    return Trial(
        name,
        [(mixture.name, mixture.piece)],
        identity_with,
        functools.partial(measure, mixture=mixture, measures=measures, task=task),
        lambda seed: mixture.posed(task, seed).audio,
        mixture.stems[0],
        functools.partial(request_of, mixture, task),
    )


def mixture_trials(
    mixtures: Sequence[Mixture], tasks: Mapping[str, Task], measures: Measures
) -> Iterator[Trial]:
    """A trial for each task and mixture."""
    identities = [mixture.identity for mixture in mixtures]
    for name, task in tasks.items():
        if isinstance(task, Linear):
            raise InputError("The task linear is a suite's. Give --suite=synthetic in place of --data.")
        for mixture, identity in zip(mixtures, identities, strict=True):
            yield _mixture_trial(name, task, mixture, identity, measures)


def check_for_suite(row: Row, model: Model) -> None:
    """Refuses a row that a suite cannot measure."""
    config = row.configs[0]
    if not config or config.method.needs == "nothing" or config.method.needs_waveform:
        raise InputError(f"{row.method} needs real stems or audio, so it cannot be a row of a suite.")
    if config.record.get("likelihood", "normalized") != "normalized":
        raise InputError(f"A suite fixes the likelihood, so {row.method} cannot have another.")
    if config.postprocessing.refine:
        raise InputError(f"The refiner needs real audio, so {row.method} cannot have it in a suite.")
    if model.grid != GRID:
        raise InputError(f"The model of {row.method} has another rate or hop than the suite's data.")


def _suite_trial(name: str, task: Task, cases: Sequence[Case]) -> Trial:
    first = cases[0]
    given = [(case.segment._replace(operator=None), all_notes(case.written)) for case in cases]
    identity = repr((fingerprint(given), _identity(task)))
    return Trial(
        name,
        [(case.name, case.name) for case in cases],
        lambda seed: identity,
        functools.partial(_measure_cases, name=name, truth=truth_of(cases, task)),
        lambda seed: np.asarray(first.segment.audio),
        Stem(first.stems[0], first.truth.f0_hz[0], first.parts[0]),
    )


def suite_trials(suite: str, tasks: Mapping[str, Task]) -> list[Trial]:
    """A trial for each task."""
    return [_suite_trial(name, tasks[name], cases) for name, cases in suite_cases(suite, tasks).items()]


def _solutions(model: Model, config: Config, truth: Truth) -> tuple[list[Solution], float]:
    """Of each case, and the time that one took."""
    task = truth.task
    # A row may assume a wrong level of noise, to see what that costs.
    problem = suite_problem(
        model, task, **vars(config.likelihood) if isinstance(config.likelihood, Normalized) else {}
    )
    shared = problem.replace(bfloat16=config.prior.bfloat16, samples=config.sampling.samples), config.method
    segments = [suite_problem(model, task, case).segment for case in truth.cases]
    items = [(x, np.array([config.sampling.seed, k], np.int32)) for k, x in enumerate(segments)]
    work = solve, shared, items, per_device(config, model, len(truth.cases[0].parts))
    compile_first(*work)
    began_s = time.perf_counter()
    solutions = list(map_segments(*work))
    return solutions, (time.perf_counter() - began_s) / len(items)


@full_precision()
def _measure_cases(
    model: Model, config: Config, name: str, truth: Truth
) -> tuple[list[dict[str, Any]], np.ndarray | None]:
    own = model_of(truth.task)
    seed = config.sampling.seed
    model = own if isinstance(truth.task, Linear) else model_for(config, model) or model
    if isinstance(config.method, StoredSamples):
        solutions = [Solution(draws, {}) for draws in config.method.of_task(name, truth)]
        run_s = np.nan
    else:
        solutions, run_s = _solutions(model, config, truth)
    measured: list[dict[str, Any]] = []
    example = None
    for number, (params, diagnostics) in enumerate(solutions):
        draws = SynthParams(*params)
        if not all(np.isfinite(x).all() for x in (*draws, level_db(model, draws, 0.0))):
            measured.append(failure(f"{truth.cases[number].name}: the estimate diverged.", seed))
            continue
        if not measured:
            example = np.asarray(play(model, SynthParams(*(x[0] for x in draws))))[0]
        rows = list(figures_of(truth, number, draws, model, own))
        of_segments = {name: x[None] for name, x in diagnostics.items()}
        measured.append({"rows": rows, "seed": seed, "curves": {}} | costs(of_segments, run_s))
    return measured, example
