"""Measurements as CSV files. Later columns stand after the earlier ones, so that those keep their places."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ddspmm_jax.evaluation.note_metrics import NOTE_COLUMNS
from ddspmm_jax.evaluation.pooling import (
    FEWEST_FOR_INTERVAL,
    Result,
    failed,
    grouped,
    mean_and_error,
    paired_difference,
    pooled_ranks,
)
from ddspmm_jax.evaluation.rows import Row
from ddspmm_jax.evaluation.tables import OF_SAMPLES, measured
from ddspmm_jax.io.delimited import inert, write_rows

_FRONTIER = ("f0_cents", "whole_f0_median_cents", "f0_over_50_percent", "loudness_sounding_db", "si_sdr_db")
_OF_NOTES = ("loudness_relative_db", *NOTE_COLUMNS)
_COSTS = ("run_s", "gradients", "denoiser_calls")

Table = tuple[list[str], list[list[Any]]]  # a header and its lines


def _cells(rows: Sequence[Row], results: list[Result]) -> Iterator[tuple[str, Row, list[Result]]]:
    for task, own in grouped(results, "task").items():
        found = grouped(own, "method")
        yield from ((task, row, found[row.title]) for row in rows)


def segments(results: list[Result]) -> Table:
    """A line for each result's source and segment."""
    names = ["source", "instrument", "segment", *(x for x in measured(results) if x not in OF_SAMPLES)]
    later = [x for x in measured(results) if x in OF_SAMPLES]
    return ["mixture", "method", *names, "run_s", "length_s", "seed", "task", *later, "failure"], [
        [
            x.mixture,
            x.method,
            *map(row.get, names),
            x.run_s,
            row.get("length_s"),
            x.seed,
            x.task,
            *map(row.get, later),
            x.failure,
        ]
        for x in results
        for row in ([{}] if x.failure else x.rows)
    ]


def frontier(rows: Sequence[Row], results: list[Result]) -> Table:
    """Each row's errors beside its costs."""
    return ["method", "setting", *_FRONTIER, *_COSTS, "task", *OF_SAMPLES, "failures", *_OF_NOTES], [
        [
            row.method,
            row.setting,
            *(mean_and_error(own, metric)[0] for metric in _FRONTIER),
            *(np.nan if failed(own) else np.mean([getattr(x, cost) for x in own]) for cost in _COSTS),
            task,
            *(mean_and_error(own, metric)[0] for metric in OF_SAMPLES),
            failed(own),
            *(mean_and_error(own, metric)[0] for metric in _OF_NOTES),
        ]
        for task, row, own in _cells(rows, results)
    ]


def comparisons(rows: Sequence[Row], results: list[Result], reference: Row) -> Table:
    """Each row's paired difference from the reference, for each task and metric."""
    theirs = {task: own for task, _, own in _cells([reference], results)}
    name = f"{reference.method} {reference.setting}".strip()
    lines = []
    for task, row, own in _cells(rows, results):
        for metric in measured(own) if row is not reference else ():
            *figures, pieces = paired_difference(own, theirs[task], metric)
            bounds = "95 % interval" if pieces >= FEWEST_FOR_INTERVAL else "range" if pieces > 1 else ""
            lines.append([row.method, row.setting, name, metric, *figures, pieces, task, bounds])
    header = ["method", "setting", "reference", "metric", "difference", "low", "high", "pieces", "task"]
    return [*header, "bounds"], lines


def losses(rows: Sequence[Row], results: list[Result]) -> Table:
    """Each row's mean loss at each step."""
    return ["method", "setting", "step", "loss", "task"], [
        [row.method, row.setting, step, np.mean(values), task]
        for task, row, own in _cells(rows, results)
        for step, values in enumerate(zip(*(result.loss for result in own), strict=False), 1)
    ]


def ranks(rows: Sequence[Row], results: list[Result]) -> Table:
    """The share of the true values that have `rank` samples below them."""
    return ["method", "setting", "unit", "rank", "share", "task"], [
        [row.method, row.setting, unit, rank, share, task]
        for task, row, own in _cells(rows, results)
        for unit in ("cents", "db")
        for rank, share in enumerate(pooled_ranks(own, unit))
    ]


def of_task(table: Table, task: str) -> Table:
    """Only this task's lines."""
    header, lines = table
    return header, [line for line in lines if line[header.index("task")] == task]


def write_csv(path: Path, table: Table) -> None:
    """No cell of the file can be taken for a formula."""
    write_rows(path, [table[0], *(map(inert, line) for line in table[1])])
