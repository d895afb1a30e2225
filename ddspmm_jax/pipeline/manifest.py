"""Jobs into result folders: one recording, or a manifest's many, on any number of processes."""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import system_name
from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.core.score import Score
from ddspmm_jax.core.signals import Recording
from ddspmm_jax.io.audio.recording import Stretch, read_around
from ddspmm_jax.io.delimited import inert, write_rows
from ddspmm_jax.io.jobs import TABLES, Job
from ddspmm_jax.io.results.estimate import Estimate
from ddspmm_jax.io.results.folder import check_writable, replacing
from ddspmm_jax.io.results.notes import NOTE_COLUMNS
from ddspmm_jax.io.results.outputs import chosen_outputs, reserved_names
from ddspmm_jax.io.results.spreadsheet import find_table
from ddspmm_jax.io.scores.reading import read_score
from ddspmm_jax.pipeline.ledger import Ledger, Outcome
from ddspmm_jax.pipeline.settings import Config, configure
from ddspmm_jax.runtime.compiling import cache_folder, use_compilation_cache
from ddspmm_jax.runtime.hosts import ALONE, Host, SharedTasks, file_key
from ddspmm_jax.runtime.provenance import software
from ddspmm_jax.runtime.resume import forget
from ddspmm_jax.runtime.stages import stage


@dataclasses.dataclass(frozen=True)
class Order:
    """What all jobs have in common."""

    settings: Mapping[str, Any]
    model: Any = None  # a folder, or a loaded model
    outputs: Collection[str] | None = None
    progress: bool = False
    warn: Callable[[Sequence[str]], None] = lambda warnings: None


def _read(job: Job, folder: Path, order: Order) -> tuple[Config, Recording | Stretch, Score]:
    config = configure({**order.settings, **({"movement": job.movement} if job.movement else {})})
    check_writable(folder, reserved_names(order.outputs))
    with stage("reading"):
        score = read_score(job.score, job.instruments)
        return config, read_around(job.mixture, SAMPLE_RATE_HZ, job.start_s, job.end_s), score


def _unfinished(job: Job, config: Config) -> Path:
    """Where finished segments stay until the result is whole."""
    return cache_folder() / "unfinished" / file_key(repr((job, config.record)))


def run_job(job: Job, folder: Path, order: Order) -> Estimate:
    """Estimates and saves."""
    config, recording, score = _read(job, folder, order)

    from ddspmm_jax.pipeline.run import run  # bad input is refused before the models load

    use_compilation_cache()
    folders = _unfinished(job, config), cache_folder() / "programs"
    (result,) = run(
        config, [(recording, score)], order.model, (job.start_s, job.end_s), order.progress, *folders
    )
    order.warn(result.warnings)
    with stage("saving"):
        result.save(folder, outputs=order.outputs, progress=order.progress)
    forget(folders[0])
    return result


def _with_inputs_checked(job: Job, tell: Callable[[Outcome], None]) -> Job:
    """A job that lacks a file fails without being tried, so its result counts again once the file is back."""
    try:
        job.files()
    except InputError as error:
        tell(Outcome(job.name, "failed", str(error)))
        return dataclasses.replace(job, fault=str(error))
    return job


def run_manifest(
    jobs: Sequence[Job],
    out: Path,
    order: Order,
    host: Host = ALONE,
    tell: Callable[[Outcome], None] = lambda outcome: None,
) -> list[Outcome]:
    """Does the jobs that are not finished in `out`, and writes the tables of all. `tell` hears of each."""
    from ddspmm_jax.pipeline.phases import Prepared, keeping_own_programs, prepare
    from ddspmm_jax.pipeline.run import model_for, refiner_for
    from ddspmm_jax.pipeline.stream import stream_estimates
    from ddspmm_jax.sources.ddsp.model import fingerprint

    config, outputs = configure(order.settings), chosen_outputs(order.outputs)
    model = model_for(config, order.model)
    refiner = refiner_for(config, model or order.model)
    check_writable(out, TABLES)
    use_compilation_cache()
    # The identity has the user's own code, but also the device, in which hosts may differ.
    method = config.identity if config.own_code else (config.record, software())
    recipe = repr((method, model and model.digest, refiner and fingerprint(refiner)))
    jobs = [job if job.fault else _with_inputs_checked(job, tell) for job in jobs]
    ledger = Ledger(out, jobs, recipe, outputs)
    # A job that was under way when a process died may be what killed it. It goes last, and then alone.
    deaths = {name: ledger.deaths(name) for name in ledger.jobs}
    shared = SharedTasks(sorted(deaths, key=deaths.__getitem__), ledger.folder, host, ledger.is_settled)

    def begin(name: str) -> Prepared:
        job = ledger.begin(name)
        own, recording, score = _read(job, ledger.result_folder(name), order)
        return prepare(own, model, recording, score, job.start_s, job.end_s, _unfinished(job, config))

    def save(name: str, found: Estimate | Exception) -> tuple[Outcome, Sequence[str]]:
        warnings = () if isinstance(found, Exception) else found.warnings
        try:
            if isinstance(found, Exception):
                raise found
            with stage("saving"):
                found.save(ledger.result_folder(name), outputs=order.outputs)
            forget(_unfinished(ledger.jobs[name], config))
            outcome = Outcome(name, "done", " ".join(warnings))
        except Exception as error:
            cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            outcome = Outcome(name, "failed", cause)
        ledger.end(outcome)
        shared.release(name)
        return outcome, warnings

    programs = keeping_own_programs(config, cache_folder() / "programs", order.progress)
    with contextlib.closing(shared), programs as ahead:
        for turn in shared.turns():
            for _, names in itertools.groupby(turn, lambda name: deaths[name] > 1 and name):
                for outcome, warnings in stream_estimates(
                    model, refiner, names, begin, save, order.progress, ahead
                ):
                    order.warn(warnings)
                    tell(outcome)
    outcomes = [ledger.outcome(job) for job in jobs]
    _write_tables(out, outcomes, "notes" in outputs)
    return outcomes


def _write_tables(out: Path, outcomes: Sequence[Outcome], with_notes: bool) -> None:
    with replacing(out) as staging:
        write_rows(staging / "summary.csv", [Outcome._fields, *(map(inert, outcome) for outcome in outcomes)])
        if with_notes:
            done = [outcome.name for outcome in outcomes if outcome.status == "done"]
            paths = {name: out / system_name(name) / "notes.csv" for name in done}
            rows = ([inert(name), *row] for name, path in paths.items() for row in _notes_of(path))
            write_rows(staging / "notes.csv", itertools.chain([["name", *NOTE_COLUMNS]], rows))


def _notes_of(path: Path) -> list[list[str]]:
    """In the columns of today's file, however this one has been saved since."""
    header, rows = find_table(path, NOTE_COLUMNS)
    named = (dict(zip(header, cells, strict=False)) for _, cells in rows)
    return [[row.get(column, "") for column in NOTE_COLUMNS] for row in named]
