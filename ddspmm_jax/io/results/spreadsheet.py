"""Read columns of numbers from a CSV file, as any spreadsheet in any locale may have saved it."""

import dataclasses
import io
import itertools
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.io.delimited import FIRST_ROWS, parse_number, read_rows, read_text

_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,046 is either about one or about a thousand


@dataclasses.dataclass(frozen=True)
class Sheet:
    """The rows below a header."""

    path: Path
    header: list[str]
    rows: list[list[str]]
    lines: list[int]  # of each row in the file, from 1
    decimal: str  # "." or ","; empty if the file does not show which
    skipped: list[tuple[int, str]]  # line and key cell of rows that hold numbers, but none as their key

    def numbers(self, name: str) -> np.ndarray:
        """One column, as float64. A cell that is not a number is an error."""
        if self.header.count(name) != 1:
            cause = "more than one column is" if name in self.header else "no column is"
            raise InputError(f"{self.path}: {cause} named {name}. Keep exactly one, under that name.")
        column = self.header.index(name)
        cells = [row[column] for row in self.rows]
        if self.decimal == ".":
            try:
                return np.array([float(cell) for cell in cells])
            except ValueError:
                pass
        return np.array([self._number(cell, row, name) for row, cell in enumerate(cells)])

    def error(self, row: int, name: str, problem: str) -> InputError:
        """The error for one cell."""
        cell = self.rows[row][self.header.index(name)].strip()
        shown = repr(cell[:40]) if cell else "empty"
        return InputError(f"{self.path}, line {self.lines[row]}: {name} is {shown}. {problem}")

    def _number(self, cell: str, row: int, name: str) -> float:
        text = re.sub(r"[\s'’]", "", unicodedata.normalize("NFKC", cell)).replace("−", "-").replace("–", "-")
        if _GROUPED.fullmatch(text) and text[-4] != self.decimal:
            raise self.error(row, name, "That has two readings. Write it without a thousands separator.")
        if (value := parse_number(text)) is None:
            remedy = "Save the formula's value instead." if text[:1] == "=" else "Write a plain number there."
            raise self.error(row, name, remedy)
        return value


def read_sheet(path: Path, known: Sequence[str]) -> Sheet:
    """Find the header by the `known` column names. The first is the key: each row has a number there."""
    return _sheet(path, *find_table(path, known), known)


def find_table(path: Path, known: Sequence[str]) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The first row with two of the `known` names, in lower case, and each later row with its line."""

    def names(cells: list[str]) -> list[str]:
        return [re.sub(r"[\W_]+", "_", cell.lower()).strip("_") for cell in cells]

    def is_header(cells: list[str]) -> bool:
        return len(set(names(cells)) & set(known)) >= 2

    rows = read_rows(path, io.StringIO(read_text(path), newline=None).readlines(), ",;\t|", is_header)
    for _, row in itertools.islice(rows, FIRST_ROWS):
        if is_header(row):
            return names(row), [(line, cells) for line, cells in rows if _holds_data(cells, row)]
    raise InputError(f"{path} has no header row that names {', '.join(known)}. Put the header back.")


def _holds_data(cells: list[str], header: list[str]) -> bool:
    filled = [cell for cell in map(str.strip, cells) if cell]
    # "# 1" may be a name. A comment is a sentence, or a row that was put out of use.
    comment = (
        filled
        and filled[0].startswith("# ")
        and not (re.match(r"# +\d+(?![\d.,])", filled[0]) and len(filled) > 2)
    )
    return bool(filled) and not comment and cells != header


def _sheet(path: Path, header: list[str], body: list[tuple[int, list[str]]], known: Sequence[str]) -> Sheet:
    key = next(header.index(name) for name in known if name in header)
    rows = []
    lines = []
    skipped = []
    for line, cells in body:
        if "".join(cells[len(header) :]).strip():
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells under {len(header)} column names. Name every "
                "column, and where commas separate the cells, write decimals with a point."
            )
        cells += [""] * (len(header) - len(cells))
        # A remark, or a row of totals, has no number in the key column.
        if re.match(r"\W*\d", cells[key]):
            rows.append(cells)
            lines.append(line)
        elif sum(bool(re.search(r"\d", cell)) for cell in cells) > 1:
            skipped.append((line, cells[key].strip()[:40]))
    marks = {mark for cells in rows for mark in re.findall(r"\d([.,])\d+(?:[eE].*|\s*)$", cells[key])}
    return Sheet(path, header, rows, lines, marks.pop() if len(marks) == 1 else "", skipped)
