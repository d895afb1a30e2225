"""Measurements as Markdown and LaTeX."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.evaluation.calibration import CENTRAL_SHARE
from ddspmm_jax.evaluation.note_metrics import NOTE_COLUMNS
from ddspmm_jax.evaluation.pooling import Result, failed, grouped, mean_and_error
from ddspmm_jax.evaluation.rows import RECONSTRUCTION

OF_SAMPLES = {
    "crps_cents": "CRPS, cents",
    "crps_db": "CRPS, dB",
    "coverage_cents": "F0 coverage",
    "coverage_db": "loudness coverage",
    "mean_error_ratio": "mean's error, ratio",
    "variance_ratio": "variance, ratio",
}
COSTS = {"run_s": "run, s", "gradients": "gradients", "denoiser_calls": "denoiser calls"}
COLUMNS = {
    "f0_cents": "F0, cents",
    "f0_median_cents": "F0 median",
    "whole_f0_median_cents": "F0 median, whole",
    "f0_over_50_percent": "F0 off by 50, %",
    "tracked_f0_cents": "pYIN F0",
    "tracked_f0_median_cents": "pYIN F0 median",
    "both_tracked_f0_cents": "F0, both tracked",
    "loudness_db": "loudness, dB",
    "loudness_sounding_db": "loudness, sounding",
    "loudness_mean_db": "loudness, mean dB",
    "si_sdr_db": "SI-SDR, dB",
    "mfcc": "MFCC",
    "mfcc_natural_log": "MFCC, natural log",
    "zimtohrli": "Zimtohrli",
    "f0_roughness": "F0 roughness",
    "loudness_roughness": "loudness roughness",
    "doubled_f0_cents": "F0, doubled",
    "doubled_loudness_db": "loudness, doubled",
    "loudness_relative_db": "loudness, less its median",
    **NOTE_COLUMNS,
    **OF_SAMPLES,
    **COSTS,
}
_LEADERBOARD = ("f0_cents", "loudness_sounding_db", "si_sdr_db", *OF_SAMPLES, "run_s")
# The best value of a column. For the others it is 0.
_IDEALS = {"si_sdr_db": 1e3, "zimtohrli": 5} | dict.fromkeys(("coverage_cents", "coverage_db"), CENTRAL_SHARE)
_IDEALS |= dict.fromkeys(("f0_roughness", "loudness_roughness", "mean_error_ratio", "variance_ratio"), 1)
_IDEALS |= dict.fromkeys(("onsets_percent", "ends_percent"), 100)
_LATEX = {mark: "\\" + mark for mark in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    # At the start of a line, these would be read as options of the command before it.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
_POOLED = "All mixtures"


class Blocks(NamedTuple):
    """A table, with a block of lines for each group of results."""

    columns: Sequence[str]
    groups: Mapping[str, list[Result]]


def check_columns(columns: Sequence[str]) -> None:
    """Refuses a name that is not one of COLUMNS."""
    if unknown := set(columns) - set(COLUMNS):
        raise InputError(f"There is no column {min(unknown)!r}. Choose from: {', '.join(COLUMNS)}.")


def measured(results: list[Result]) -> list[str]:
    """The metrics that any result has, in the order of COLUMNS."""
    names = {name for result in results for row in result.rows for name in row}
    return [metric for metric in COLUMNS if metric in names]


def _usual(results: list[Result]) -> list[str]:
    """With one sample, the CRPS would only repeat the errors."""
    sampled = any(row.get("ranks_db") for result in results for row in result.rows)
    return [*(metric for metric in measured(results) if sampled or metric not in OF_SAMPLES), "run_s"]


def by_mixture(results: list[Result], columns: Sequence[str] = ()) -> Blocks:
    """A block for each mixture, and one for all of a task's."""
    groups: dict[str, list[Result]] = {}
    for own in grouped(results, "task").values():
        pooled = [result._replace(mixture=_POOLED).title for result in own[:1]]
        groups |= grouped(own, "title") | dict.fromkeys(pooled * (len(grouped(own, "mixture")) > 1), own)
    return Blocks(columns or _usual(results), groups)


def by_task(results: list[Result], columns: Sequence[str] = ()) -> Blocks:
    """A block for each task: the leaderboard."""
    return Blocks(
        columns or [name for name in _usual(results) if name in _LEADERBOARD], grouped(results, "task")
    )


def _cell(results: list[Result], column: str) -> tuple[float, str]:
    """A value as it is printed, and its text."""
    if failed(results):
        return np.nan, "failed"
    if column in COSTS:
        text = f"{np.mean([getattr(result, column) for result in results]):.{int(column == 'run_s')}f}"
        return float(text), text.replace("nan", "-")
    mean, error = mean_and_error(results, column)
    return round(mean, 2), "-" if np.isnan(mean) else f"{mean:.2f}" + f" ± {error:.2f}" * (
        not np.isnan(error)
    )


def _lines(
    results: list[Result], columns: Sequence[str], escaped: Callable[[str], str], bold: str
) -> list[list[str]]:
    """`bold` is a format for the best of each column. The reconstruction hears the stems, and is no rival."""
    found = grouped(results, "method")
    lines = [[escaped(title)] for title in found]
    rivals = [not x.startswith(RECONSTRUCTION) for x in found]
    for column in columns:
        values, texts = zip(*(_cell(own, column) for own in found.values()), strict=True)
        distances = np.where(rivals, np.abs(np.subtract(values, _IDEALS.get(column, 0))).round(6), np.nan)
        contested = np.isfinite(distances).sum() > 1 and column not in COSTS
        for line, text, distance in zip(lines, map(escaped, texts), distances, strict=True):
            line.append(bold.format(text) if contested and distance == np.nanmin(distances) else text)
    return lines


def _markdown_text(text: str) -> str:
    return re.sub(r"([\\`*<>\[\]|&]|\b_|_\b)", r"\\\1", text)


def failures(results: list[Result]) -> list[str]:
    """A paragraph of Markdown for each run that failed."""
    return [
        _markdown_text(f"{x.method} failed in the task {x.task}, with seed {x.seed}. {x.failure}\n")
        for x in results
        if x.failure
    ]


def as_markdown(table: Blocks, bold: bool = False) -> str:
    """A block leaves out a posterior's columns if it has nothing for them."""
    text = []
    for title, own in table.groups.items():
        columns = [name for name in table.columns if name not in OF_SAMPLES or name in measured(own)]
        header = ["method", *map(COLUMNS.__getitem__, columns)]
        lines = (
            header,
            ["---"] * len(header),
            *_lines(own, columns, _markdown_text, "**{}**" if bold else "{}"),
        )
        text += [f"### {_markdown_text(title)}", "", *(f"| {' | '.join(line)} |" for line in lines), ""]
    return "\n".join(text)


def as_latex(table: Blocks) -> str:
    """A booktabs tabular."""

    def escaped(text: str) -> str:
        return text.translate(str.maketrans(_LATEX))

    count = len(table.columns)
    header = " & ".join(["method", *(escaped(COLUMNS[name]) for name in table.columns)])
    text = [rf"\begin{{tabular}}{{l{'c' * count}}}", r"\toprule", header + r" \\"]
    for title, own in table.groups.items():
        text += [r"\midrule", rf"\multicolumn{{{count + 1}}}{{l}}{{{escaped(title)}}} \\"]
        text += [" & ".join(line) + r" \\" for line in _lines(own, table.columns, escaped, r"\textbf{{{}}}")]
    return "\n".join([*text, r"\bottomrule", r"\end{tabular}", ""])
