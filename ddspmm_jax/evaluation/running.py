"""Every row on every trial, each measurement kept so that a stopped run goes on."""

import contextlib
import itertools
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ddspmm_jax.core.errors import EstimateDiverged
from ddspmm_jax.core.files import file_key, load_json, save_json
from ddspmm_jax.estimates.estimate import Estimate
from ddspmm_jax.evaluation import listening
from ddspmm_jax.evaluation.measuring import failure
from ddspmm_jax.evaluation.metrics import has_zimtohrli
from ddspmm_jax.evaluation.pooling import Result
from ddspmm_jax.evaluation.rows import Row
from ddspmm_jax.evaluation.trials import Trial
from ddspmm_jax.jobs.hosts import Host, SharedTasks
from ddspmm_jax.model.model import Model
from ddspmm_jax.pipeline.driver import Pipeline, raising
from ddspmm_jax.pipeline.preparing import Request
from ddspmm_jax.pipeline.settings import Config
from ddspmm_jax.runtime.precision import matmul_precision
from ddspmm_jax.runtime.provenance import provenance


class _Run(NamedTuple):
    """One row on one trial, with one seed."""

    name: str  # differs whenever its measurement might
    trial: Trial
    row: Row
    config: Config | None
    batch: int  # runs of one row and seed have one number, and may share batches


def _runs(models: Mapping[str, Model], trials: list[Trial], rows: list[Row]) -> Iterator[_Run]:
    digests = {name: model.digest for name, model in models.items()}
    configs = [(row, config) for row in rows for config in row.configs]
    for trial in trials:
        for batch, (row, config) in enumerate(configs):
            method = config.identity if config else provenance([])
            facts = (
                trial.identity(config.sampling.seed if config else 0),
                has_zimtohrli(),
                matmul_precision(),
                digests[row.model],
                method,
            )
            yield _Run(file_key(repr(facts)), trial, row, config, batch)


class Measurements:
    """The measurements of an experiment in the folder `out`, and the sounds of each task's first trial."""

    def __init__(self, models: Mapping[str, Model], trials: list[Trial], rows: list[Row], out: Path) -> None:
        self._models = models
        self._out = out
        self._runs = list(_runs(models, trials, rows))
        self._by_name = {run.name: run for run in self._runs}
        self._examples: dict[str, dict[str, _Run]] = {}  # by task, and then by row
        for run in self._runs:
            examples = self._examples.setdefault(run.trial.task, {})
            examples.setdefault(run.row.title, run)
        self._with_sound = {run.name for examples in self._examples.values() for run in examples.values()}

    def _path(self, name: str) -> Path:
        return self._out / "measurements" / f"{name}.json"

    def _sound(self, name: str) -> Path:
        return self._out / "listening" / f"{name}.wav"

    def _is_done(self, name: str) -> bool:
        if not self._path(name).exists():
            return False
        lacks_sound = name in self._with_sound and not self._sound(name).exists()
        return not lacks_sound or "failure" in load_json(self._path(name))[0]

    def _measure(self, run: _Run, found: Estimate | Exception | None) -> None:
        if run.config and isinstance(found, EstimateDiverged):
            save_json(self._path(run.name), [failure(str(found), run.config.sampling.seed)])
            return
        estimates = [] if found is None else [raising(run, found)]
        fields, example = run.trial.measure(self._models[run.row.model], run.config, *estimates)
        if run.name in self._with_sound and example is not None:
            listening.write_example(self._sound(run.name), example)
        save_json(self._path(run.name), fields)

    def _measure_batch(self, runs: Iterator[_Run], shared: SharedTasks) -> None:
        def announced(run: _Run) -> _Run:
            sys.stderr.write(f"{run.trial.title}: {run.row.title}\n")
            return run

        def read(run: _Run) -> Request:
            return run.trial.request(config)

        def measure(run: _Run, found: Estimate | Exception | None = None) -> None:
            self._measure(run, found)
            shared.release(run.name)

        first = next(runs)
        runs = map(announced, itertools.chain([first], runs))
        config: Any = first.config
        if config and first.trial.request:
            list(Pipeline(config, self._models[first.row.model]).run(runs, read, measure))
        else:  # the reconstruction and a suite have no recording to estimate
            list(map(measure, runs))

    def complete(self, host: Host) -> list[Result]:
        """Measures what is missing, together with any other processes, and gives all of the results."""
        self._sound("").parent.mkdir(parents=True, exist_ok=True)
        names = sorted(self._by_name, key=lambda name: self._by_name[name].batch)
        locks = self._out / "measurements" / ".locks"
        with contextlib.closing(SharedTasks(names, locks, host, self._is_done)) as shared:
            for turn in shared.turns():
                for _, runs in itertools.groupby(map(self._by_name.__getitem__, turn), lambda x: x.batch):
                    self._measure_batch(runs, shared)
        self._write_listening_page()
        return [
            Result(mixture, row.title, piece=piece, task=trial.task, **fields)
            for name, trial, row, *_ in self._runs
            for (mixture, piece), fields in zip(trial.mixtures, load_json(self._path(name)), strict=True)
        ]

    def _write_listening_page(self) -> None:
        seed = next((run.config.sampling.seed for run in self._runs if run.config), 0)
        sections = {}
        for number, examples in enumerate(self._examples.values(), 1):
            trial = next(iter(examples.values())).trial
            sounds = {x: self._sound(f"{number}_{x.split()[1]}") for x in ("the mixture", "the truth")}
            listening.write_example(sounds["the mixture"], trial.first_mixture(seed))
            listening.write_example(sounds["the truth"], trial.first_player.audio)
            sounds |= {title: self._sound(run.name) for title, run in examples.items()}
            heading = f"{trial.task}: the {trial.first_player.part.instrument} of {trial.mixtures[0][0]}"
            sections[heading] = {title: path for title, path in sounds.items() if path.exists()}
        listening.write_page(self._out / "listening.html", sections)
