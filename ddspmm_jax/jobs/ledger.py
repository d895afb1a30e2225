"""Which of a manifest's jobs are done, and what each was made from."""

import dataclasses
import hashlib
import json
import uuid
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import file_key, save_json, system_name
from ddspmm_jax.io.results.folder import is_whole
from ddspmm_jax.jobs.manifest import Job


class Outcome(NamedTuple):
    """A job's row of summary.csv."""

    name: str
    status: str  # "done" or "failed"
    message: str  # the warnings, or the cause


def _stamp(path: Path) -> str:
    """Changes when the file is written to, or another takes its place."""
    stat = path.stat()
    return file_key(repr((path.absolute(), stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)))


class Ledger:
    """A small file for each job that has been tried, which says on what, and how it went.

    An input is known by its name and content, as hosts may mount it in other places. Its stamp only saves
    reading it again.
    """

    def __init__(self, out: Path, jobs: Sequence[Job], recipe: str, outputs: Collection[str]) -> None:
        self._out = out
        self._recipe = recipe
        self._outputs = sorted(outputs)
        self.folder = out / ".ddspmm-jobs"
        self.jobs = {job.name: job for job in jobs if not job.fault}
        self._earlier = {name: self._read(name).get("attempt") for name in self.jobs}
        self._digests: dict[str, str] = {}  # by stamp

    def result_folder(self, name: str) -> Path:
        """Where the job of this name is saved."""
        return self._out / system_name(name)

    def _read(self, name: str) -> dict[str, Any]:
        try:
            return dict(json.loads((self.folder / f"{file_key(name)}.json").read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}

    def _write(self, name: str, entry: dict[str, Any]) -> None:
        save_json(self.folder / f"{file_key(name)}.json", entry)

    def deaths(self, name: str) -> int:
        """How many processes in a row have ended while they had this job."""
        entry = self._read(name)
        return entry.get("deaths", 0) + 1 if entry.get("status") == "running" else 0

    def begin(self, name: str) -> Job:
        """Notes that the job is under way, and on which inputs."""
        state = {"attempt": uuid.uuid4().hex, "status": "running", "deaths": self.deaths(name)}
        made_from = {"recipe": self._recipe_of(name), "inputs": self._inputs(name), "outputs": self._outputs}
        self._write(name, state | made_from)
        return self.jobs[name]

    def end(self, outcome: Outcome) -> None:
        """Notes how a job went."""
        self._write(
            outcome.name, self._read(outcome.name) | {"status": outcome.status, "message": outcome.message}
        )

    def is_settled(self, name: str) -> bool:
        """Done as it is asked for now, or failed since this process began."""
        entry = self._read(name)
        if entry.get("status") == "failed":
            return entry.get("attempt") != self._earlier[name]
        if entry.get("status") != "done" or entry.get("recipe") != self._recipe_of(name):
            return False
        self._digests.update(entry["inputs"])
        return (
            set(self._outputs) <= set(entry["outputs"])
            and [digest for _, digest in self._inputs(name)] == [digest for _, digest in entry["inputs"]]
            and is_whole(self.result_folder(name))
        )

    def outcome(self, job: Job) -> Outcome:
        """How the job last went, on any process."""
        entry = {"message": job.fault} if job.fault else self._read(job.name)
        status = "done" if entry.get("status") == "done" else "failed"
        return Outcome(job.name, status, entry.get("message", "Another process is trying it again."))

    def _recipe_of(self, name: str) -> str:
        return file_key(repr((self._recipe, dataclasses.replace(self.jobs[name], mixture="", score=""))))

    def _inputs(self, name: str) -> list[tuple[str, str]]:
        """Each file's stamp and digest. Empty if one cannot be read, which the job itself then reports."""
        try:
            return [self._identified(path) for path in self.jobs[name].files()]
        except (InputError, OSError):
            return []

    def _identified(self, path: Path) -> tuple[str, str]:
        stamp = _stamp(path)
        if stamp not in self._digests:
            with path.open("rb") as file:
                content = hashlib.file_digest(file, "sha256").hexdigest()
            self._digests[stamp] = file_key(path.name + content)  # a score's name may give its instrument
        return stamp, self._digests[stamp]
