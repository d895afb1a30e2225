"""Jobs into result folders: one recording, or a manifest's many, on any number of processes."""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import file_key
from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.estimates.estimate import Estimate
from ddspmm_jax.io.audio.recording import read_around
from ddspmm_jax.io.results.folder import check_writable
from ddspmm_jax.io.results.outputs import chosen_outputs, reserved_names
from ddspmm_jax.io.scores.reading import read_score
from ddspmm_jax.jobs.hosts import ALONE, Host, SharedTasks
from ddspmm_jax.jobs.ledger import Ledger, Outcome
from ddspmm_jax.jobs.manifest import TABLES, Job
from ddspmm_jax.jobs.summary import write_tables
from ddspmm_jax.model.model import fingerprint
from ddspmm_jax.pipeline.driver import Pipeline
from ddspmm_jax.pipeline.preparing import Request
from ddspmm_jax.pipeline.resume import forget
from ddspmm_jax.pipeline.settings import configure
from ddspmm_jax.runtime.compiling import cache_folder, use_compilation_cache
from ddspmm_jax.runtime.provenance import software


class Options(NamedTuple):
    """What all jobs of a command have in common."""

    settings: Mapping[str, Any]
    model: Any = None  # a folder, or a loaded model
    outputs: Collection[str] | None = None
    progress: bool = False
    warn: Callable[[Sequence[str]], None] = lambda warnings: None


def _pipeline(options: Options) -> Pipeline:
    use_compilation_cache()
    return Pipeline(configure(options.settings), options.model, options.progress, cache_folder() / "programs")


def _unfinished(job: Job, options: Options) -> Path:
    """Where finished segments stay until the result is whole."""
    return cache_folder() / "unfinished" / file_key(repr((job, sorted(options.settings.items()))))


def _read(job: Job, folder: Path, options: Options) -> Request:
    config = configure({**options.settings, **({"movement": job.movement} if job.movement else {})})
    check_writable(folder, reserved_names(options.outputs))
    score = read_score(job.score, job.instruments)
    recording = read_around(job.mixture, SAMPLE_RATE_HZ, job.start_s, job.end_s)
    return Request(config, recording, score, job.start_s, job.end_s, _unfinished(job, options))


def run_job(job: Job, folder: Path, options: Options) -> Estimate:
    """Estimates one recording, and saves the result in `folder`."""
    request = _read(job, folder, options)  # bad input is refused before the model loads
    (estimate,) = _pipeline(options).estimate([request])
    options.warn(estimate.warnings)
    estimate.save(folder, outputs=options.outputs, progress=options.progress)
    forget(_unfinished(job, options))
    return estimate


def _with_inputs_checked(job: Job, tell: Callable[[Outcome], None]) -> Job:
    """A job that lacks a file fails without being tried, so its result counts again once the file is back."""
    try:
        job.files()
    except InputError as error:
        tell(Outcome(job.name, "failed", str(error)))
        return dataclasses.replace(job, fault=str(error))
    return job


def _recipe(pipeline: Pipeline) -> str:
    """Differs whenever a job's result might."""
    config = pipeline.config
    # The identity has the user's own code, but also the device, in which hosts may differ.
    method = config.identity if config.own_code else (config.record, software())
    model = pipeline.model and pipeline.model.digest
    return repr((method, model, pipeline.refiner and fingerprint(pipeline.refiner)))


def _failure(name: str, error: Exception) -> Outcome:
    cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return Outcome(name, "failed", cause)


def _saved(job: Job, folder: Path, options: Options, estimate: Estimate) -> Outcome:
    try:
        estimate.save(folder, outputs=options.outputs)
    except Exception as error:
        return _failure(job.name, error)
    forget(_unfinished(job, options))
    return Outcome(job.name, "done", " ".join(estimate.warnings))


def run_manifest(
    jobs: Sequence[Job],
    out: Path,
    options: Options,
    host: Host = ALONE,
    tell: Callable[[Outcome], None] = lambda outcome: None,
) -> list[Outcome]:
    """Does the jobs that are not finished in `out`, and writes the tables of all. `tell` gets each one."""
    pipeline = _pipeline(options)
    outputs = chosen_outputs(options.outputs)
    check_writable(out, TABLES)
    jobs = [job if job.fault else _with_inputs_checked(job, tell) for job in jobs]
    ledger = Ledger(out, jobs, _recipe(pipeline), outputs)
    # A job that was under way when a process died may be what killed it. It goes last, and then alone.
    deaths = {name: ledger.deaths(name) for name in ledger.jobs}
    shared = SharedTasks(sorted(deaths, key=deaths.__getitem__), ledger.folder, host, ledger.is_settled)

    def read(name: str) -> Request:
        return _read(ledger.begin(name), ledger.result_folder(name), options)

    def save(name: str, found: Estimate | Exception) -> tuple[Outcome, Sequence[str]]:
        if isinstance(found, Exception):
            outcome = _failure(name, found)
        else:
            outcome = _saved(ledger.jobs[name], ledger.result_folder(name), options, found)
        ledger.end(outcome)
        shared.release(name)
        return outcome, getattr(found, "warnings", ())

    with contextlib.closing(shared):
        for turn in shared.turns():
            for _, names in itertools.groupby(turn, lambda name: deaths[name] > 1 and name):
                for outcome, warnings in pipeline.run(names, read, save):
                    options.warn(warnings)
                    tell(outcome)
    outcomes = [ledger.outcome(job) for job in jobs]
    write_tables(out, outcomes, "notes" in outputs)
    return outcomes
