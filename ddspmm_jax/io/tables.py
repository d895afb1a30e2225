"""Text files of numbers in columns, as programs, spreadsheets and people save them."""

import codecs
import csv
import dataclasses
import re
import unicodedata
from pathlib import Path

import numpy as np

from ddspmm_jax.core.errors import InputError

_NUMBER = re.compile(r"[+-]?((\d+\.?|\d*[.,]\d+)(e[+-]?\d+)?|nan|inf)", re.IGNORECASE)
# A spreadsheet's "#N/A" or "#DIV/0!" is a bad cell, and no comment.
_COMMENT = re.compile(r'[\s"]*(#(?!N/A|[A-Z/0]+[!?])|%|//)')
_GROUPED = re.compile(r"\d{1,3}(,\d{3})+\.\d*|\d{1,3}(\.\d{3})+,\d*|\d{1,3}(['’ ]\d{3})+([.,]\d*)?")


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    header: list[str]  # in lower case; empty if there is none
    values: np.ndarray  # [rows, columns]; NaN where a cell is not a number
    lines: list[int]  # each row's line in the file, from 1


def read_table(path: Path, columns: int, layout: str) -> Table:
    """The rows of a file, each with at least `columns` numbers. `layout` describes a row, for messages."""
    lines = [
        (number, line)
        for number, line in enumerate(_decode(path).splitlines(), 1)
        if re.search(r"\w", line) and not _COMMENT.match(line)
    ]
    delimiter = _delimiter([line for _, line in lines[:50]], columns)
    header: list[str] = []
    rows: list[tuple[int, dict[int, float]]] = []
    footer = None

    def unreadable(number: int, line: str) -> InputError:
        return InputError(f"{path}, line {number}: cannot read {line[:60]!r}. Write {layout}.")

    for number, line in lines:
        cells = _cells(line, delimiter)
        row = _numbers(cells)
        if len(row) < columns and delimiter == "\t" and len(_numbers(spaced := _cells(line, " "))) >= columns:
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


def _is_damaged_row(line: str) -> bool:
    """Numbers, however they are separated, with no more words than a bad cell would explain."""
    tokens = re.findall(r'[^\s;|,"]+', line)
    numbers = len(_numbers(tokens))
    return numbers == len(tokens) or numbers >= max(2, len(tokens) - 1)


def _delimiter(lines: list[str], columns: int) -> str:
    """The first mark that splits most rows. The comma is last because it may be the decimal mark."""
    rows = {mark: sum(len(_numbers(_cells(line, mark))) >= columns for line in lines) for mark in "\t;| ,"}
    return next(mark for mark, count in rows.items() if count >= 0.6 * max(rows.values()))


def _decode(path: Path) -> str:
    data = path.read_bytes()
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", errors="replace")
    elif data[1:8:2] == b"\0\0\0\0":
        text = data.decode("utf-16-le", errors="replace")
    else:
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError:
            text = data.decode("cp1252", errors="replace")
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{path} is not a text file. Save it as plain text or CSV.")
    return re.sub("[\ufeff\u200b\x1a\0]", "", unicodedata.normalize("NFKC", text)).replace("−", "-")


def _cells(line: str, delimiter: str) -> list[str]:
    line = re.sub(r"\s#\s.*", "", line[:10_000])
    if delimiter == " ":
        line = line.replace("\t", " ")
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip().lstrip("'") for cell in cells]
    # URMP puts two tabs between columns, and spreadsheets add empty columns at either side.
    return [cell for cell in cells if cell]


def _number(cell: str) -> float | None:
    if _GROUPED.fullmatch(cell):
        cell = re.sub(r"['’ ]|[.,](?=.*[.,])", "", cell)
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else None


def _numbers(cells: list[str]) -> dict[int, float]:
    """By column."""
    return {index: value for index, cell in enumerate(cells) if (value := _number(cell)) is not None}
