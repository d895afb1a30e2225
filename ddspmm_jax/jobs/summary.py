"""The tables of all of a manifest's jobs."""

import itertools
from collections.abc import Sequence
from pathlib import Path

from ddspmm_jax.core.files import system_name
from ddspmm_jax.io.delimited import inert, write_rows
from ddspmm_jax.io.results.folder import replacing
from ddspmm_jax.io.results.notes import NOTE_COLUMNS
from ddspmm_jax.io.results.spreadsheet import find_table
from ddspmm_jax.jobs.ledger import Outcome


def write_tables(out: Path, outcomes: Sequence[Outcome], with_notes: bool) -> None:
    """summary.csv, and `with_notes` one notes.csv of all the jobs that are done."""
    with replacing(out) as staging:
        write_rows(staging / "summary.csv", [Outcome._fields, *(map(inert, outcome) for outcome in outcomes)])
        if with_notes:
            done = [outcome.name for outcome in outcomes if outcome.status == "done"]
            rows = ([inert(name), *row] for name in done for row in _notes_of(out / system_name(name)))
            write_rows(staging / "notes.csv", itertools.chain([["name", *NOTE_COLUMNS]], rows))


def _notes_of(folder: Path) -> list[list[str]]:
    """In the columns of today's file, however this one has been saved since."""
    header, rows = find_table(folder / "notes.csv", NOTE_COLUMNS)
    named = (dict(zip(header, cells, strict=False)) for _, cells in rows)
    return [[row.get(column, "") for column in NOTE_COLUMNS] for row in named]
