"""Text files of numbers in columns, as programs, spreadsheets and people save them."""

import dataclasses
import itertools
import re
import sys
import unicodedata
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.io.delimited import parse_number, read_rows, read_text

# A spreadsheet's "#N/A" or "#DIV/0!" is a bad cell, and no comment.
_COMMENT = r'(?:[^\S\n]|")*+(?:#(?!N/A|[A-Z/0]+[!?])|%|//)'
_LINE = re.compile(rf"^(?=.)(?!{_COMMENT})[^\w\n]*+\w.*", re.MULTILINE)
_HEADING_LINES = 100  # titles and footers, besides the rows
_MAX_COLUMNS = 100
_REPLACEMENTS = {
    **dict.fromkeys("\ufeff\u200b\x1a\0", ""),
    **dict.fromkeys(["\r\n", *"\r\v\f\x1c\x1d\x1e\x85\u2028\u2029"], "\n"),
    "−": "-",
}


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    header: list[str]  # in lower case; empty if there is none
    values: np.ndarray  # [rows, columns]; NaN where a cell is not a number
    lines: list[int]  # each row's line in the file, from 1


def read_table(path: Path, columns: int, layout: str, max_rows: int = sys.maxsize // 2) -> Table:
    """The rows of a file, each with at least `columns` numbers. `layout` describes a row, for messages."""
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
    header: list[str] = []
    rows: list[tuple[int, dict[int, float]]] = []
    footer = None

    def unreadable(number: int, line: str) -> InputError:
        return InputError(f"{path}, line {number}: cannot read {line[:60]!r}. Write {layout}.")

    for index, found in split:
        (number, line), cells = lines[index - 1], _filled(found)
        if len(cells) > _MAX_COLUMNS and (rows or len(_numbers(cells)) > _MAX_COLUMNS):
            raise InputError(f"{path}, line {number} has over {_MAX_COLUMNS} columns. Write {layout}.")
        row = _numbers(cells)
        if len(row) < columns and len(_numbers(spaced := _filled(texts[index - 1].split()))) >= columns:
            row = _numbers(spaced)  # a line typed in by hand
        if len(row) >= columns:
            if footer:  # it was not one after all
                raise unreadable(*footer)
            if rows and row.keys() != rows[0][1].keys():
                raise InputError(
                    f"{path}: lines {rows[0][0]} and {number} have different columns. Write {layout}."
                )
            rows.append((number, row))
        elif _is_damaged_row(line) or (rows and 0 in row) or len(row) >= max(2, len(cells) - 1):
            raise unreadable(number, line)
        elif not rows:
            header = [cell.lower() for cell in cells]
        elif [cell.lower() for cell in cells] != header:
            footer = footer or (number, line)
    if not rows:
        raise InputError(f"{path} has no rows of {columns} numbers. Write {layout}.")
    values = np.full((len(rows), max(rows[0][1]) + 1), np.nan)
    values[:, list(rows[0][1])] = [list(row.values()) for _, row in rows]
    return Table(header, values, [number for number, _ in rows])


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Those that are neither blank nor comments, with their numbers. There may be millions."""
    number, counted = 1, 0
    for line in _LINE.finditer(text):
        number, counted = number + text.count("\n", counted, line.start()), line.start()
        yield number, line[0]


def _is_damaged_row(line: str) -> bool:
    """Numbers, however they are separated, with no more words than a bad cell would explain."""
    tokens = re.findall(r'[^\s;|,"]+', line[:10_000])
    numbers = len(_numbers(tokens))
    return numbers == len(tokens) or numbers >= max(2, len(tokens) - 1)


def _filled(cells: list[str]) -> list[str]:
    """URMP puts two tabs between columns, and spreadsheets add empty columns at either side."""
    return [text for cell in cells if (text := cell.strip().lstrip("'"))]


def _numbers(cells: list[str]) -> dict[int, float]:
    """By column."""
    return {index: value for index, cell in enumerate(cells) if (value := parse_number(cell)) is not None}
