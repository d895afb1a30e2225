"""Text files of numbers in columns, as programs, spreadsheets and people save them."""

import codecs
import csv
import dataclasses
import re
import unicodedata
from pathlib import Path

import numpy as np

from ddspmm_jax.errors import InputError

_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|nan|inf)", re.IGNORECASE)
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
        if re.search(r"\w", line) and not line.lstrip(' \t"').startswith(("#", "%", "//"))
    ]
    sample = [line for _, line in lines[:50]]
    delimiter = max(
        ("\t", ";", "|", " ", ","),  # the comma is last because it may be the decimal mark
        key=lambda mark: sum(_count_numbers(_cells(line, mark)) >= columns for line in sample),
    )
    header: list[str] = []
    rows: list[list[float]] = []
    numbers = []
    broken = None
    for number, line in lines:
        cells = _cells(line, delimiter)
        row = [_number(cell) for cell in cells]
        if sum(value is not None for value in row) >= columns:
            if rows and len(row) != len(rows[0]) and len(rows[0]) > columns:
                row = (row + [None] * len(rows[0]))[: len(rows[0])]
            rows.append([np.nan if value is None else value for value in row])
            numbers.append(number)
            if broken:
                break
        elif cells and row[0] is not None:
            broken = broken or (number, line)
            break
        elif not rows:
            header = [cell.lower() for cell in cells]
        elif [cell.lower() for cell in cells] != header:
            if _count_numbers(cells) >= columns - 1 > 0:
                broken = broken or (number, line)
                break
            broken = broken or (-number, line)  # a footer, unless more rows follow
    else:
        broken = None
    if broken:
        raise InputError(f"{path}, line {abs(broken[0])}: cannot read {broken[1][:60]!r}. Write {layout}.")
    if not rows:
        raise InputError(f"{path} has no rows of {columns} numbers. Write {layout}.")
    width = min(map(len, rows))
    return Table(header, np.array([row[:width] for row in rows]), numbers)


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


def _count_numbers(cells: list[str]) -> int:
    return sum(_number(cell) is not None for cell in cells)
