"""A manifest: a table of recordings to estimate."""

import dataclasses
import os
import re
from pathlib import Path

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import MAX_TEXT_BYTES, existing_file, user_path
from ddspmm_jax.io.results.spreadsheet import find_table
from ddspmm_jax.io.scores.reading import score_paths
from ddspmm_jax.io.times import parse_time_s

TABLES = ("summary.csv", "notes.csv")
_NEEDED = ("name", "mixture", "score")
_COLUMNS = (*_NEEDED, "instruments", "start", "end", "movement")
_BLANKS = ("na", "n/a", "nan", "null", "none")  # as R, pandas and people write an empty cell
_ALSO_CALLED = {"instrument": "instruments", "start_s": "start", "end_s": "end"}


@dataclasses.dataclass(frozen=True)
class Job:
    """One recording to estimate. A row that cannot be used has a `fault`, and fails alone."""

    name: str = ""
    mixture: str = ""
    score: str = ""  # one path, or several with commas
    instruments: tuple[str, ...] | None = None
    start_s: float = 0.0
    end_s: float | None = None
    movement: str = ""
    fault: str = ""

    def files(self) -> list[Path]:
        """Raises InputError if one cannot be read."""
        return [existing_file(self.mixture), *score_paths(self.score)]


def read_jobs(source: str | os.PathLike, default: Job) -> tuple[list[Job], tuple[str, ...]]:
    """The jobs, with `default`'s values for empty cells, and notices."""
    path = existing_file(source, MAX_TEXT_BYTES)
    header, rows = find_table(path, _NEEDED)
    header = [_ALSO_CALLED.get(name, name) for name in header]
    for name in _COLUMNS:
        if header.count(name) > 1 or (name in _NEEDED and name not in header):
            raise InputError(f"{path} needs exactly one column named {name}. Correct its header.")
    if not rows:
        raise InputError(f"{path} has no job. Add a row for each recording.")
    jobs = []
    taken = {name.casefold() for name in TABLES}
    for line, cells in rows:
        row = dict.fromkeys(_COLUMNS, "") | dict(zip(header, map(str.strip, cells), strict=False))
        row |= {name: "" for name in _COLUMNS[3:] if row[name].casefold() in _BLANKS}
        try:
            _check_name(row["name"], taken)
            if "".join(cells[len(header) :]).strip():
                raise InputError("it has more cells than the header. Quote a cell that holds commas.")
            jobs.append(_job(row, path.parent, default))
        except InputError as error:
            jobs.append(Job(row["name"], fault=f"{path}, line {line}: {error}"))
    unused = [name for name in header if name and name not in _COLUMNS]
    notice = f"{path.name}: these columns are not used: {', '.join(unused)}."
    return jobs, (notice,) if unused else ()


def _check_name(name: str, taken: set[str]) -> None:
    if not re.fullmatch(r"[^./\\\0-\x1f][^/\\\0-\x1f]*", name) or len(name.encode()) > 255:
        raise InputError(f"{name[:60]!r} cannot name a folder. Give a name with no slash or leading dot.")
    if name.casefold() in taken:  # some file systems do not tell the cases apart
        raise InputError(f"the name {name!r} is taken. Give each job its own.")
    taken.add(name.casefold())


def _job(row: dict[str, str], folder: Path, default: Job) -> Job:
    for name in _NEEDED:
        if not row[name]:
            raise InputError(f"its {name} is empty. Fill it in.")
    score = _located(row["score"], folder)
    if not os.path.exists(score):
        score = ",".join(_located(part.strip(), folder) for part in re.split("[,;]", row["score"]))
    return Job(
        row["name"],
        _located(row["mixture"], folder),
        score,
        tuple(re.split(r"\s*[,;]\s*", row["instruments"])) if row["instruments"] else default.instruments,
        parse_time_s(row["start"], "start") if row["start"] else default.start_s,
        parse_time_s(row["end"], "end") if row["end"] else default.end_s,
        row["movement"].removesuffix(".0"),
    )


def _located(text: str, folder: Path) -> str:
    """Beside the manifest, or else from the working folder. It may have been written on Windows."""
    places = [base / user_path(name) for name in (text, text.replace("\\", "/")) for base in (folder, Path())]
    return str(next(filter(os.path.exists, places), places[0]))
