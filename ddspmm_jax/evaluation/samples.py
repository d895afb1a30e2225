"""A suite as arrays, and the figures of samples of it, wherever they were made."""

import hashlib
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.degradation import band_gain
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import DAMAGED, existing_file, load_arrays
from ddspmm_jax.core.grid import FRAME_S, GRID
from ddspmm_jax.core.printing import brief
from ddspmm_jax.core.score import REST
from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.evaluation.calibration import posterior_metrics
from ddspmm_jax.evaluation.linear import moment_ratios
from ddspmm_jax.evaluation.pooling import Result, mean_and_error
from ddspmm_jax.evaluation.suite import Case, likelihood_of, suite_cases, suite_problem
from ddspmm_jax.evaluation.tasks import Linear, Task, tasks_of
from ddspmm_jax.io.models import load_model
from ddspmm_jax.methods.method import Method
from ddspmm_jax.model.model import Model
from ddspmm_jax.model.swapping import with_prior
from ddspmm_jax.runtime.precision import full_precision
from ddspmm_jax.scene.problem import Problem

_SILENT_POWER = 1e-12
_NOT_FIGURES = ("source", "instrument", "segment", "length_s", "ranks_cents", "ranks_db")


@brief
class Truth(NamedTuple):
    """What was played in each problem of a suite's task."""

    f0_hz: np.ndarray  # [problems, players, frames]
    loudness_db: np.ndarray
    timbre: np.ndarray  # [problems, players, frames, features]
    scored: np.ndarray  # [problems, players, frames]: the frames that count
    task: Task
    cases: Sequence[Case]

    @property
    def params(self) -> SynthParams:
        """The three curves."""
        return SynthParams(self.f0_hz, self.loudness_db, self.timbre)


def truth_of(cases: Sequence[Case], task: Task) -> Truth:
    """The cases' curves, stacked."""

    def scored(case: Case) -> np.ndarray:
        pitch = np.array([part.pitch_at(GRID.time_s(len(case.segment.mask))) for part in case.parts])
        return (pitch != REST) & task.scored(case.stems.sum(0), pitch)

    f0_hz, loudness_db, timbre = map(np.stack, zip(*(case.truth for case in cases), strict=True))
    return Truth(f0_hz, loudness_db, timbre, np.stack(list(map(scored, cases))), task, cases)


def model_of(task: Task) -> Model:
    """The model from which this task's truth is drawn."""
    return with_prior(load_model(), "gaussian" if isinstance(task, Linear) else "")


def load_suite(name: str = "synthetic", task: Any = "mixture") -> tuple[list[Problem], Truth]:
    """The problems of one task of a suite, and their truth. `task` is anything that `evaluate` takes for one.

    All arrays are NumPy's. A problem's `segment.measurement`, [frames, bins], is the mean that
    `problem.likelihood.expected` gives, plus white noise of `problem.likelihood.noise_std`.
    """
    tasks = tasks_of([task])
    (cases,) = suite_cases(name, tasks).values()
    (task,) = tasks.values()
    model = model_of(task)
    return [suite_problem(model, task, case) for case in cases], truth_of(cases, task)


@jax.jit
def level_db(model: Model, params: SynthParams, above_hz: float) -> Array:
    """[samples, players, frames]: of the decoder's sound, since models differ in their loudness parameter."""
    above = jax.vmap(model.decode)(params).filtered(lambda hz: 1 - band_gain(hz, above_hz))
    return 10 * jnp.log10(above.power() + _SILENT_POWER)


def figures_of(
    truth: Truth, number: int, draws: SynthParams, model: Model, own: Model
) -> Iterator[dict[str, Any]]:
    """A row for each player of one problem. `model` plays the `draws`, and the suite's `own` the truth."""
    case = truth.cases[number]
    true = SynthParams(*(x[None] for x in case.truth))
    cents, (true_cents,) = (1200 * np.log2(x.f0_hz, dtype=float) for x in (draws, true))
    db, (true_db,) = (
        np.asarray(level_db(*x, truth.task.scored_above_hz)) for x in ((model, draws), (own, true))
    )
    linear = isinstance(truth.task, Linear)
    ratios = moment_ratios(own, case.segment, likelihood_of(truth.task).noise_std, draws) if linear else None
    for player, scored in enumerate(truth.scored[number]):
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
        yield row | {"length_s": scored.sum() * FRAME_S} | (ratios[player] if ratios else {})


def _by_problem(truth: Truth, samples: Any) -> list[SynthParams]:
    """Checked against the truth's shapes."""
    if hasattr(samples, "keys"):
        samples = [samples[name] for name in SynthParams._fields if name in samples]
    if len(samples) != len(SynthParams._fields):
        raise InputError("Give the samples as three arrays: f0_hz, loudness_db and timbre.")
    curves = SynthParams(*(np.asarray(x, np.float32) for x in samples))
    for name, found, true in zip(SynthParams._fields, curves, truth.params, strict=True):
        if found.shape != (len(true), *curves.f0_hz.shape[1:2], *true.shape[1:]) or not found.size:
            wanted = ", ".join(map(str, [len(true), "samples", *true.shape[1:]]))
            raise InputError(f"The samples' {name} must have the shape ({wanted}), and has {found.shape}.")
        if not np.isfinite(found).all() or (name == "f0_hz" and found.min() <= 0):
            raise InputError(
                f"The samples' {name} has values that are not finite, or an F0 that is not above 0."
            )
    return [SynthParams(*x) for x in zip(*curves, strict=True)]


@full_precision()
def score_samples(truth: Truth, samples: Any) -> dict[str, float]:
    """The figures that `evaluate` gives a row with these samples, by the names of its CSV columns.

    `samples` are `f0_hz` and `loudness_db`, [problems, samples, players, frames], and `timbre` with its
    features after those. They may be a `SynthParams`, a tuple or a mapping, of anything that NumPy converts.
    """
    model = model_of(truth.task)
    results = []
    for number, draws in enumerate(_by_problem(truth, samples)):
        rows = list(figures_of(truth, number, draws, model, model))
        results.append(Result(str(number), "", rows, np.nan, {}, piece=str(number)))
    names = dict.fromkeys(name for result in results for row in result.rows for name in row)
    return {name: mean_and_error(results, name)[0] for name in names if name not in _NOT_FIGURES}


class StoredSamples(Method):
    """A row of a suite's table whose samples are in a .npz `file`, as TASK/f0_hz and so on."""

    traced = False
    steps: ClassVar[int] = 1  # type: ignore[misc]
    file: str = ""
    digest: str = ""  # so that a changed file is measured again

    def __post_init__(self) -> None:
        if self.file:
            object.__setattr__(
                self, "digest", hashlib.sha256(existing_file(self.file).read_bytes()).hexdigest()
            )

    def of_task(self, name: str, truth: Truth) -> list[SynthParams]:
        """Each problem's samples."""
        try:
            arrays = load_arrays(existing_file(self.file))
            return _by_problem(truth, [arrays[f"{name}/{curve}"] for curve in SynthParams._fields])
        except InputError as error:
            raise InputError(f"samples:file={self.file}: {error}") from None
        except KeyError as error:
            raise InputError(f"{self.file} has no array {error}. Add it, or leave that task out.") from None
        except DAMAGED as error:
            raise InputError(
                f"{self.file} is no .npz file of plain arrays ({error}). Save it with np.savez."
            ) from None
