"""CSV and its relatives, as programs, spreadsheets and people save them."""

import csv
import io
import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import as_text, atomic_file

FIRST_ROWS = 50  # which show the delimiter
_NUMBER = re.compile(r"[+-]?((\d+\.?|\d*[.,]\d+)(e[+-]?\d+)?|nan|inf)", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?\d{1,3}((,\d{3})+\.\d*|(\.\d{3})+,\d*|(['’ ]\d{3})+([.,]\d*)?)")
_FITTING_SHARE = 0.6  # of the best delimiter's rows, which an earlier one needs to be preferred


def read_text(path: Path) -> str:
    """A file's text. A binary file or a spreadsheet's own format is refused."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Put the file back, as CSV.") from error
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is not a text file, but a spreadsheet's own format. Export it as CSV.")
    if "\0" in (text := as_text(data).rstrip("\0")):
        raise InputError(f"{path} is not a text file. Save it as plain text or CSV.")
    return text


def read_rows(
    path: Path, lines: Sequence[str], delimiters: str, fits: Callable[[list[str]], bool]
) -> Iterator[tuple[int, list[str]]]:
    """Each row's last line, from 1, and its cells, by the first delimiter under which most early rows fit."""
    try:
        readers = {mark: csv.reader(lines, delimiter=mark, skipinitialspace=True) for mark in delimiters}
        counts = {mark: sum(map(fits, itertools.islice(rows, FIRST_ROWS))) for mark, rows in readers.items()}
        mark = next(mark for mark, count in counts.items() if count >= _FITTING_SHARE * max(counts.values()))
        reader = csv.reader(lines, delimiter=mark, skipinitialspace=True)
        yield from ((reader.line_num, cells) for cells in reader)
    except csv.Error as error:
        raise InputError(f"{path} cannot be read as CSV ({error}). Save it as CSV again.") from error


def parse_number(cell: str) -> float | None:
    """With a decimal point or comma, and with any locale's thousands separators."""
    if cell.isascii() and cell.replace(".", "", 1).isdigit():  # nearly every cell
        return float(cell)
    if _GROUPED.fullmatch(cell):
        cell = re.sub(r"['’ ]|[.,](?=.*[.,])", "", cell)
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else None


def write_rows(path: Path, rows: Iterable[Iterable[Any]]) -> None:
    """Writes a CSV file in UTF-8, whole or not at all."""
    with atomic_file(path) as file, io.TextIOWrapper(file, "utf-8", "replace", newline="") as text:
        csv.writer(text, lineterminator="\n").writerows(rows)


def figure(value: float, digits: int) -> str:
    """A cell, which is empty for what was not measured."""
    return "" if math.isnan(value) else f"{value:z.{digits}f}"


def inert(cell: Any) -> Any:
    """A spreadsheet would run a text that begins like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell
