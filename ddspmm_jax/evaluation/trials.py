"""The units of an experiment: a task on one mixture, or on all of a suite's cases, which share batches."""

import dataclasses
import functools
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.config import name_of
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import FRAME_S, GRID
from ddspmm_jax.core.score import REST
from ddspmm_jax.core.signals import Stem, SynthParams
from ddspmm_jax.evaluation.calibration import posterior_metrics
from ddspmm_jax.evaluation.linear import moment_ratios
from ddspmm_jax.evaluation.measuring import Measures, costs, failure, inputs_of, measure
from ddspmm_jax.evaluation.mixtures import Mixture
from ddspmm_jax.evaluation.pooling import title_of
from ddspmm_jax.evaluation.rows import Row
from ddspmm_jax.evaluation.suite import Case, conditioning, likelihood_of, play, suite_cases
from ddspmm_jax.evaluation.tasks import Linear, Task
from ddspmm_jax.io.models import load_model
from ddspmm_jax.methods.solve import solve
from ddspmm_jax.model.model import Model, fingerprint
from ddspmm_jax.model.swapping import with_prior
from ddspmm_jax.pipeline.driver import model_for
from ddspmm_jax.pipeline.segments import per_device, problem_of
from ddspmm_jax.pipeline.settings import Config
from ddspmm_jax.runtime.batching import compile_first, map_segments
from ddspmm_jax.runtime.precision import full_precision
from ddspmm_jax.runtime.provenance import provenance
from ddspmm_jax.scene.degrading import band_gains
from ddspmm_jax.scene.normalized import Normalized
from ddspmm_jax.scene.problem import Problem
from ddspmm_jax.scene.settings import Observation, Sources

_SILENT_POWER = 1e-12


class Trial(NamedTuple):
    """One task on one mixture, or on all of a suite's cases."""

    task: str
    mixtures: list[tuple[str, str]]  # each one's name and piece
    identity: str
    # The fields of each mixture's `Result`, and the first one's first player as synthesized, if it was.
    # It takes the model, the row's `Config` and, if there are `inputs`, the estimate of them.
    measure: Callable[..., tuple[list[dict[str, Any]], np.ndarray | None]]
    first_mixture: Callable[[int], np.ndarray]  # the first mixture, as the methods get it with this seed
    first_player: Stem
    inputs: Any = None  # gives the recording and the score for a seed; a suite has none

    @property
    def title(self) -> str:
        """As the progress and the figures name it."""
        return self.task if len(self.mixtures) > 1 else title_of(self.mixtures[0][0], self.task)


def _identity(task: Task) -> str:
    path = name_of(task)
    return repr((task, provenance([] if path.startswith("ddspmm_jax.") else [path])))


def mixture_trials(
    mixtures: Sequence[Mixture], tasks: Mapping[str, Task], measures: Measures
) -> Iterator[Trial]:
    """A trial for each task and mixture."""
    identities = [mixture.identity for mixture in mixtures]
    for name, task in tasks.items():
        if isinstance(task, Linear):
            raise InputError("The task linear is a suite's. Give --suite=synthetic in place of --data.")
        for mixture, identity in zip(mixtures, identities, strict=True):
            yield Trial(
                name,
                [(mixture.name, mixture.piece)],
                repr((mixture.name, identity, _identity(task), measures)),
                functools.partial(measure, mixture=mixture, measures=measures, task=task),
                functools.partial(mixture.degraded, task),
                mixture.stems[0],
                functools.partial(inputs_of, mixture, task),
            )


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


def suite_trials(suite: str, tasks: Mapping[str, Task]) -> Iterator[Trial]:
    """A trial for each task."""
    for name, cases in suite_cases(suite, tasks).items():
        first = cases[0]
        yield Trial(
            name,
            [(case.name, case.name) for case in cases],
            repr((fingerprint([case.segment for case in cases]), _identity(tasks[name]))),
            functools.partial(_measure_cases, cases=cases, task=tasks[name]),
            lambda seed, audio=first.segment.audio: np.asarray(audio),  # type: ignore[misc]
            Stem(first.stems[0], first.truth.f0_hz[0], first.parts[0]),
        )


@jax.jit
def _level_db(model: Model, params: SynthParams, above_hz: float) -> Array:
    """[samples, players, frames]: of the decoder's sound, since models differ in their loudness parameter."""
    controls = jax.vmap(model.decode)(params)
    partials, noise = band_gains(controls, above_hz, GRID)
    above = controls._replace(
        amplitudes=controls.amplitudes * (1 - partials), noise=controls.noise * (1 - noise)
    )
    return 10 * jnp.log10(above.power() + _SILENT_POWER)


def _rows(
    model: Model, shipped: Model, case: Case, task: Task, draws: SynthParams
) -> Iterator[dict[str, Any]]:
    truth = SynthParams(*(x[None] for x in case.truth))
    cents, (true_cents,) = (1200 * np.log2(x.f0_hz, dtype=float) for x in (draws, truth))
    db, (true_db,) = (
        np.asarray(_level_db(*x, task.scored_above_hz)) for x in ((model, draws), (shipped, truth))
    )
    pitch = np.array([part.pitch_at(GRID.time_s(cents.shape[-1])) for part in case.parts])
    for player, scored in enumerate((pitch != REST) & task.scored(case.stems.sum(0), pitch)):
        row = {"source": player + 1, "instrument": case.parts[player].instrument, "segment": 1}
        pairs = [(x[:, player, scored], y[player, scored]) for x, y in ((cents, true_cents), (db, true_db))]
        if scored.any():
            off_cents, off_db = (np.abs(x.mean(0) - y) for x, y in pairs)
            row |= {
                "f0_cents": off_cents.mean(),
                "whole_f0_median_cents": np.median(off_cents),
                "f0_over_50_percent": 100 * (off_cents > 50).mean(),
                "loudness_sounding_db": float(off_db.mean()),
            }
        row |= posterior_metrics("cents", *pairs[0]) | posterior_metrics("db", *pairs[1])
        yield row | {"length_s": scored.sum() * FRAME_S}


def _suite_problem(model: Model, config: Config, task: Task) -> Problem:
    # A row may assume a wrong level of noise, to see what that costs.
    assumed = vars(config.likelihood) if isinstance(config.likelihood, Normalized) else {}
    return problem_of(config, model).replace(
        sources=Sources(jump_penalty=0.0),
        observation=Observation(room=False, envelope=False),
        likelihood=dataclasses.replace(likelihood_of(task), **assumed),
    )


@full_precision()
def _measure_cases(
    model: Model, config: Config, cases: Sequence[Case], task: Task
) -> tuple[list[dict[str, Any]], np.ndarray | None]:
    shipped = load_model()
    seed = config.sampling.seed
    model = with_prior(shipped, "gaussian") if isinstance(task, Linear) else model_for(config, model) or model
    segments = (x.segment._replace(**conditioning(model, x.parts, len(x.segment.mask))) for x in cases)
    items = [(x, np.array([seed, k], np.int32)) for k, x in enumerate(segments)]
    shared = _suite_problem(model, config, task), config.method
    work = solve, shared, items, per_device(config, model, len(cases[0].parts))
    compile_first(*work)
    began_s = time.perf_counter()
    solutions = list(map_segments(*work))
    run_s = (time.perf_counter() - began_s) / len(cases)

    measured: list[dict[str, Any]] = []
    example = None
    for case, (params, diagnostics) in zip(cases, solutions, strict=True):
        draws = SynthParams(*params)
        if not all(np.isfinite(x).all() for x in (*draws, _level_db(model, draws, 0.0))):
            measured.append(failure(f"{case.name}: the estimate diverged.", seed))
            continue
        if not measured:
            example = np.asarray(play(model, SynthParams(*(x[0] for x in draws))))[0]
        rows = list(_rows(model, shipped, case, task, draws))
        if isinstance(task, Linear):
            ratios = moment_ratios(model, case.segment, likelihood_of(task).noise_std, draws)
            rows = [row | more for row, more in zip(rows, ratios, strict=True)]
        of_segments = {name: x[None] for name, x in diagnostics.items()}
        measured.append({"rows": rows, "seed": seed, "curves": {}} | costs(of_segments, run_s))
    return measured, example
