"""Text files of numbers in columns, as programs, spreadsheets and people save them."""

import dataclasses
import itertools
import re
import sys
import unicodedata
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path

import numpy as np

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.io.delimited import parse_number, read_rows, read_text

# A spreadsheet's "#N/A" or "#DIV/0!" is a bad cell, and no comment.
_COMMENT = r'(?:[^\S\n]|")*+(?:#(?!N/A|[A-Z/0]+[!?])|%|//)'
_LINE = re.compile(rf"^(?=.)(?!{_COMMENT})[^\w\n]*+\w.*", re.MULTILINE)
_HEADING_LINES = 100  # titles and footers, besides the rows
_MAX_COLUMNS = 100
_CURVES = r"bend|contour"  # headings over any number of values
_LISTS = rf"{_CURVES}|instrument|player|part"  # or of words
_REPLACEMENTS = {
    **dict.fromkeys("\ufeff\u200b\x1a\0", ""),
    **dict.fromkeys(["\r\n", *"\r\v\f\x1c\x1d\x1e\x85\u2028\u2029"], "\n"),
    "−": "-",
}


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    """A file's numbers and headings."""

    header: list[str]  # a heading for each column, in lower case; empty if there is none
    values: np.ndarray  # [rows, columns]; NaN where a cell is not a number, or is not read
    lines: list[int]  # each row's line in the file, from 1
    texts: dict[int, list[str]]  # the columns of words that were asked for


def units_per_second(heading: str) -> int:
    """1000 if a column's heading names milliseconds, and otherwise 1."""
    return 1000 if re.search(r"(?<![a-z])(ms|msec|millis)", heading) else 1


@dataclasses.dataclass
class _Reader:
    """Takes a file's lines in turn, each as a heading, a row, a remark or a footer."""

    path: Path
    columns: int
    layout: str
    needed: Callable[[list[str]], Collection[int]]
    worded: str
    titles: Sequence[str] = ()  # the header's cells, with the empty ones
    header: list[str] = dataclasses.field(default_factory=list)
    named: Collection[int] = ()
    words: dict[int, list[str]] = dataclasses.field(default_factory=dict)
    rows: list[tuple[int, dict[int, float]]] = dataclasses.field(default_factory=list)
    footer: tuple[int, str] | None = None

    def _fault(self, cause: str) -> InputError:
        return InputError(f"{self.path}{cause}. Write {self.layout}.")

    def _unreadable(self, number: int, line: str) -> InputError:
        return self._fault(f", line {number}: cannot read {line[:60]!r}")

    def _row(self, cells: list[str]) -> dict[int, float]:
        if not self.named:
            return _numbers(cells)
        return {k: value for k, value in _numbers(cells[: len(self.header)]).items() if k in self.named}

    def _cells(self, number: int, text: str, found: list[str]) -> tuple[list[str], dict[int, float]]:
        cells = _under(self.titles, self.header, found) if self.named else _filled(found)
        if (
            not self.named
            and len(cells) > _MAX_COLUMNS
            and (self.rows or len(_numbers(cells)) > _MAX_COLUMNS)
        ):
            raise self._fault(f", line {number} has over {_MAX_COLUMNS} columns")
        row = self._row(cells)
        if len(row) < self.columns and not (self.named and len(found) >= len(self.header)):
            spaced = _filled(text.split())  # a line typed in by hand
            if len(self._row(spaced)) >= self.columns:
                return spaced, self._row(spaced)
        return cells, row

    def _add_row(self, number: int, cells: list[str], row: dict[int, float]) -> None:
        if self.footer:  # it was not one after all
            raise self._unreadable(*self.footer)
        if self.rows and row.keys() != self.rows[0][1].keys():
            raise self._fault(f": lines {self.rows[0][0]} and {number} have different columns")
        self.rows.append((number, row))
        for column, kept in self.words.items():
            # Where spaces separate the cells, a last one may be several words.
            kept.append(" ".join(cells[column : None if column == len(self.header) - 1 else column + 1]))

    def take(self, number: int, line: str, text: str, found: list[str]) -> None:
        """`text` is the line without its comment, and `found` that text's cells."""
        cells, row = self._cells(number, text, found)
        nearly_a_row = len(row) >= max(2, 0 if self.named else len(cells) - 1)
        if len(row) >= self.columns:
            self._add_row(number, cells, row)
        elif _is_damaged_row(line) or (self.rows and 0 in row) or nearly_a_row:
            raise self._unreadable(number, line)
        elif self.rows:
            if _headings(found) != self.header:
                self.footer = self.footer or (number, line)
        elif not self.named or self.needed(_headings(found)):  # or it is a remark under the header
            self.titles = found
            self.header = _headings(found)
            self.named = self.needed(self.header)
            worded = (k for k, name in enumerate(self.header) if re.fullmatch(self.worded, name))
            self.words = {k: [] for k in worded if self.named}

    def table(self) -> Table:
        """What has been taken."""
        if not self.rows:
            raise self._fault(f" has no rows of {self.columns} numbers")
        numbers, rows = zip(*self.rows, strict=True)
        values = np.full((len(rows), max(rows[0]) + 1), np.nan)
        values[:, list(rows[0])] = [list(row.values()) for row in rows]
        return Table(self.header, values, list(numbers), self.words)


def read_table(
    path: Path,
    columns: int,
    layout: str,
    max_rows: int = sys.maxsize // 2,
    needed: Callable[[list[str]], Collection[int]] = lambda header: (),
    worded: str = "(?!)",
) -> Table:
    """The rows of a file, each with at least `columns` numbers. `layout` describes a row, for messages.

    If a header names the `needed` columns, the others may hold anything, and rows may run on past it.
    The columns whose headings match `worded` are then kept as text.
    """
    text = unicodedata.normalize("NFKC", read_text(path))
    for old, new in _REPLACEMENTS.items():
        text = text.replace(old, new)
    lines = list(itertools.islice(_lines(text), max_rows + _HEADING_LINES))
    if len(lines) == max_rows + _HEADING_LINES:
        raise InputError(f"{path} has more rows than the limit of {max_rows}. Split it.")
    # No cell here spans lines, so a stray quote must not swallow the next.
    texts = [re.sub(r"\s#\s.*", "", line[:10_000]) for _, line in lines]
    texts = [line.replace('"', "") if line.count('"') % 2 else line for line in texts]
    # The comma is last because it may be the decimal mark.
    split = read_rows(path, texts, "\t;| ,", lambda cells: len(_numbers(_filled(cells))) >= columns)
    reader = _Reader(path, columns, layout, needed, worded)
    for index, found in split:
        reader.take(*lines[index - 1], texts[index - 1], found)
    return reader.table()


def _headings(titles: list[str]) -> list[str]:
    """Where spaces separate the cells, a unit in brackets belongs to the word before it."""
    header: list[str] = []
    for title in _filled(titles):
        unit = header and re.fullmatch(r"[(\[].*[)\]]", title)
        header.append(f"{header.pop()} {title.lower()}" if unit else title.lower())
    return header


def _under(titles: Sequence[str], header: list[str], found: list[str]) -> list[str]:
    """A row's cells, in the places of their headings."""
    aligned = len(found) == len(titles) or re.search(_CURVES, header[-1])
    if aligned and len(_filled(titles)) == len(header):
        return [_cleaned(cell) for cell, title in zip(found, titles, strict=False) if _cleaned(title)]
    cells = _filled(found)
    # A row index has no heading. Nor have the further values of a last column that is a list.
    indexed = len(cells) == len(header) + 1 and cells[0].isdigit() and not re.search(_LISTS, header[-1])
    return cells[1:] if indexed else cells


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Those that are neither blank nor comments, with their numbers. There may be millions."""
    number = 1
    counted = 0
    for line in _LINE.finditer(text):
        number += text.count("\n", counted, line.start())
        counted = line.start()
        yield number, line[0]


def _is_damaged_row(line: str) -> bool:
    """Numbers, however they are separated, with no more words than a bad cell would explain."""
    tokens = re.findall(r'[^\s;|,"]+', line[:10_000])
    numbers = len(_numbers(tokens))
    return numbers == len(tokens) or numbers >= max(2, len(tokens) - 1)


def _filled(cells: Sequence[str]) -> list[str]:
    """URMP puts two tabs between columns, and spreadsheets add empty columns at either side."""
    return [text for cell in cells if (text := _cleaned(cell))]


def _cleaned(cell: str) -> str:
    return cell.strip().lstrip("'")


def _numbers(cells: list[str]) -> dict[int, float]:
    """By column."""
    return {index: value for index, cell in enumerate(cells) if (value := parse_number(cell)) is not None}
