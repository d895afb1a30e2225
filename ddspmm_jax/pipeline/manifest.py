"""Jobs into result folders: one recording, or a manifest's many, on any number of processes."""

import contextlib
import dataclasses
import itertools
import json
import os
import uuid
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import save_json, user_path
from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.core.score import Score
from ddspmm_jax.core.signals import Recording
from ddspmm_jax.io.audio.recording import Stretch, read_around
from ddspmm_jax.io.delimited import inert, write_rows
from ddspmm_jax.io.jobs import TABLES, Job
from ddspmm_jax.io.results.estimate import Estimate
from ddspmm_jax.io.results.folder import check_writable, is_whole, replacing
from ddspmm_jax.io.results.notes import NOTE_COLUMNS
from ddspmm_jax.io.results.outputs import chosen_outputs, reserved_names
from ddspmm_jax.io.results.spreadsheet import find_table
from ddspmm_jax.io.scores.reading import read_score
from ddspmm_jax.pipeline.settings import Config, configure
from ddspmm_jax.runtime.compiling import cache_folder, use_compilation_cache
from ddspmm_jax.runtime.hosts import ALONE, Host, SharedTasks, file_key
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


class Outcome(NamedTuple):
    """A job's row of summary.csv."""

    name: str
    status: str  # "done" or "failed"
    message: str  # the warnings, or the cause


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

    config, outputs = configure(order.settings), chosen_outputs(order.outputs)
    model = model_for(config, order.model)
    refiner = refiner_for(config, model or order.model)
    check_writable(out, TABLES)
    use_compilation_cache()
    # The user's own code may have been edited since. A release with the same settings repeats nothing.
    method = config.identity if config.own_code else config.record
    ledger = _Ledger(out, jobs, repr((method, model and model.digest)), outputs)
    # A job that was under way when a process died may be what killed it. It goes last, and then alone.
    deaths = {name: ledger.deaths(name) for name in ledger.jobs}
    shared = SharedTasks(sorted(deaths, key=deaths.__getitem__), ledger.folder, host, ledger.is_settled)

    def begin(name: str) -> Prepared:
        job = ledger.begin(name)
        own, recording, score = _read(job, out / name, order)
        return prepare(own, model, recording, score, job.start_s, job.end_s, _unfinished(job, config))

    def save(name: str, found: Estimate | Exception) -> tuple[Outcome, Sequence[str]]:
        warnings = () if isinstance(found, Exception) else found.warnings
        try:
            if isinstance(found, Exception):
                raise found
            with stage("saving"):
                found.save(out / name, outputs=order.outputs)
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


class _Ledger:
    """A small file for each job that has been tried, which says on what, and how it went."""

    def __init__(self, out: Path, jobs: Sequence[Job], recipe: str, outputs: Collection[str]) -> None:
        self._out, self._recipe, self._outputs = out, recipe, sorted(outputs)
        self.folder, self.jobs = out / ".ddspmm-jobs", {job.name: job for job in jobs if not job.fault}
        self._earlier = {name: self.read(name).get("attempt") for name in self.jobs}

    def read(self, name: str) -> dict[str, Any]:
        try:
            return dict(json.loads((self.folder / f"{file_key(name)}.json").read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}

    def _write(self, name: str, entry: dict[str, Any]) -> None:
        save_json(self.folder / f"{file_key(name)}.json", entry)

    def deaths(self, name: str) -> int:
        """How many processes in a row have ended while they had this job."""
        entry = self.read(name)
        return entry.get("deaths", 0) + 1 if entry.get("status") == "running" else 0

    def begin(self, name: str) -> Job:
        made_from = {"recipe": self._recipe_of(name), "files": self._stamps(name), "outputs": self._outputs}
        state = {"attempt": uuid.uuid4().hex, "status": "running", "deaths": self.deaths(name)}
        self._write(name, state | made_from)
        return self.jobs[name]

    def end(self, outcome: Outcome) -> None:
        self._write(
            outcome.name, self.read(outcome.name) | {"status": outcome.status, "message": outcome.message}
        )

    def is_settled(self, name: str) -> bool:
        """Done as it is asked for now, or failed since this process began."""
        entry = self.read(name)
        if entry.get("status") == "failed":
            return entry.get("attempt") != self._earlier[name]
        return (
            entry.get("status") == "done"
            and entry.get("recipe") == self._recipe_of(name)
            and set(self._outputs) <= set(entry["outputs"])
            # An input that has been put away since does not undo its result.
            and all(
                now in (None, then) for now, then in zip(self._stamps(name), entry["files"], strict=False)
            )
            and is_whole(self._out / name)
        )

    def outcome(self, job: Job) -> Outcome:
        entry = {"message": job.fault} if job.fault else self.read(job.name)
        status = "done" if entry.get("status") == "done" else "failed"
        return Outcome(job.name, status, entry.get("message", "Another process is trying it again."))

    def _recipe_of(self, name: str) -> str:
        job = self.jobs[name]
        files = [os.path.basename(file) for file in job.files]  # hosts may mount them in other places
        return file_key(repr((self._recipe, files, dataclasses.replace(job, mixture="", score=""))))

    def _stamps(self, name: str) -> list[str | None]:
        stamps: list[str | None] = []
        for file in self.jobs[name].files:
            stamps.append(None)
            with contextlib.suppress(OSError, ValueError):
                stat = user_path(file).stat()
                stamps[-1] = f"{stat.st_size} bytes at {stat.st_mtime_ns}"
        return stamps


def _write_tables(out: Path, outcomes: Sequence[Outcome], with_notes: bool) -> None:
    with replacing(out) as staging:
        write_rows(staging / "summary.csv", [Outcome._fields, *(map(inert, outcome) for outcome in outcomes)])
        if with_notes:
            done = [outcome.name for outcome in outcomes if outcome.status == "done"]
            rows = ([inert(name), *row] for name in done for row in _notes_of(out / name / "notes.csv"))
            write_rows(staging / "notes.csv", itertools.chain([["name", *NOTE_COLUMNS]], rows))


def _notes_of(path: Path) -> list[list[str]]:
    """In the columns of today's file, however this one has been saved since."""
    header, rows = find_table(path, NOTE_COLUMNS)
    named = (dict(zip(header, cells, strict=False)) for _, cells in rows)
    return [[row.get(column, "") for column in NOTE_COLUMNS] for row in named]
