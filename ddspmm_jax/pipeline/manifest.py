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
from ddspmm_jax.io.audio.recording import read_recording
from ddspmm_jax.io.delimited import inert, write_rows
from ddspmm_jax.io.jobs import TABLES, Job
from ddspmm_jax.io.results.estimate import Estimate
from ddspmm_jax.io.results.folder import check_writable, is_whole, replacing
from ddspmm_jax.io.results.notes import NOTE_COLUMNS
from ddspmm_jax.io.results.outputs import chosen_outputs, reserved_names
from ddspmm_jax.io.results.spreadsheet import find_table
from ddspmm_jax.io.scores.reading import read_score
from ddspmm_jax.pipeline.settings import configure
from ddspmm_jax.runtime.hosts import ALONE, Host, file_key, share_out
from ddspmm_jax.runtime.resume import kept_until_done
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


def run_job(job: Job, folder: Path, order: Order) -> Estimate:
    """Estimates and saves. Finished segments stay on disk until the result is whole."""
    config = configure({**order.settings, **({"movement": job.movement} if job.movement else {})})
    check_writable(folder, reserved_names(order.outputs))
    with stage("reading"):
        score, recording = read_score(job.score, job.instruments), read_recording(job.mixture)

    from ddspmm_jax.pipeline.run import run  # bad input is refused before the models load
    from ddspmm_jax.runtime.compiling import cache_folder, use_compilation_cache

    use_compilation_cache()
    inputs = (recording.name, len(recording.mono), job.start_s, job.end_s, config.record)
    with kept_until_done(cache_folder() / "unfinished", repr(inputs)) as resume:
        excerpt_s = job.start_s, job.end_s
        folders = resume, cache_folder() / "programs"
        (result,) = run(config, [(recording, score)], order.model, excerpt_s, order.progress, *folders)
        order.warn(result.warnings)
        with stage("saving"):
            result.save(folder, outputs=order.outputs, progress=order.progress)
    return result


def run_manifest(
    jobs: Sequence[Job],
    out: Path,
    order: Order,
    host: Host = ALONE,
    tell: Callable[[Outcome], None] = lambda outcome: None,
) -> list[Outcome]:
    """Does the jobs that are not finished in `out`, and writes the tables of all. `tell` hears of each."""
    from ddspmm_jax.pipeline.run import model_for

    config, outputs = configure(order.settings), chosen_outputs(order.outputs)
    order = dataclasses.replace(order, model=model_for(config, order.model))
    check_writable(out, TABLES)
    # The user's own code may have been edited since. A release with the same settings repeats nothing.
    method = config.identity if config.own_code else config.record
    ledger = _Ledger(out, jobs, repr((method, order.model and order.model.digest)), outputs)
    # A job that was under way when a process died may be what killed it, so it goes last.
    names = sorted(ledger.jobs, key=lambda name: ledger.read(name).get("status") == "running")
    for name in share_out(names, ledger.folder, host, ledger.is_settled):
        entry = ledger.begin(name)
        try:
            status, message = "done", " ".join(run_job(ledger.jobs[name], out / name, order).warnings)
        except Exception as error:
            status = "failed"
            message = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        ledger.write(name, entry | {"status": status, "message": message})
        tell(Outcome(name, status, message))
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

    def write(self, name: str, entry: dict[str, Any]) -> None:
        save_json(self.folder / f"{file_key(name)}.json", entry)

    def begin(self, name: str) -> dict[str, Any]:
        made_from = {"recipe": self._recipe_of(name), "files": self._stamps(name), "outputs": self._outputs}
        self.write(name, entry := {"attempt": uuid.uuid4().hex, "status": "running", **made_from})
        return entry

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
