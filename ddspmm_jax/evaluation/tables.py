"""Measurements as Markdown, LaTeX and CSV."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ddspmm_jax.evaluation.pooling import Result, grouped, mean_and_error, paired_difference
from ddspmm_jax.evaluation.rows import Row
from ddspmm_jax.io.delimited import inert, write_rows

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
    "zimtohrli": "Zimtohrli",
    "f0_roughness": "F0 roughness",
    "loudness_roughness": "loudness roughness",
    "doubled_f0_cents": "F0, doubled",
    "doubled_loudness_db": "loudness, doubled",
}
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_FRONTIER = ("f0_cents", "whole_f0_median_cents", "f0_over_50_percent", "loudness_sounding_db", "si_sdr_db")
_POOLED = "All mixtures"

Table = tuple[list[str], list[list[Any]]]  # a header and its lines


def _metrics(results: list[Result]) -> list[str]:
    return [metric for metric in COLUMNS if all(metric in result.rows[0] for result in results)]


def _blocks(results: list[Result]) -> dict[str, list[list[str]]]:
    """For each mixture, a header and a line of cells per method."""

    def cell(mean: float, error: float) -> str:
        return "-" if np.isnan(mean) else f"{mean:.2f}" if np.isnan(error) else f"{mean:.2f} ± {error:.2f}"

    def line(title: str, own: list[Result]) -> list[str]:
        run_s = np.mean([result.run_s for result in own])
        return [title, *(cell(*mean_and_error(own, m)) for m in metrics), f"{run_s:.1f}"]

    metrics, groups = _metrics(results), grouped(results, "mixture")
    header = ["method", *(COLUMNS[m] for m in metrics), "run, s"]
    return {
        name: [header, *itertools.starmap(line, grouped(group, "method").items())]
        for name, group in (groups | ({_POOLED: results} if len(groups) > 1 else {})).items()
    }


def as_markdown(results: list[Result]) -> str:
    text = []
    for mixture, (header, *lines) in _blocks(results).items():
        title = re.sub(r"([\\`*<>\[\]|&]|\b_|_\b)", r"\\\1", mixture)
        text += [
            f"### {title}",
            "",
            *(f"| {' | '.join(x)} |" for x in (header, ["---"] * len(header), *lines)),
            "",
        ]
    return "\n".join(text)


def as_latex(results: list[Result]) -> str:
    """A booktabs tabular."""

    def escaped(text: str) -> str:
        return re.sub(r"[\\~^&%$#_{}]", lambda m: _LATEX.get(m[0], "\\" + m[0]), text).replace("±", r"$\pm$")

    def line(cells: list[str]) -> str:
        return " & ".join(map(escaped, cells)) + r" \\"

    blocks = _blocks(results)
    header = next(iter(blocks.values()))[0]
    text = [rf"\begin{{tabular}}{{l{'c' * (len(header) - 1)}}}", r"\toprule", line(header)]
    for mixture, (_, *lines) in blocks.items():
        text += [
            r"\midrule",
            rf"\multicolumn{{{len(header)}}}{{l}}{{{escaped(mixture)}}} \\",
            *map(line, lines),
        ]
    return "\n".join([*text, r"\bottomrule", r"\end{tabular}", ""])


def segments(results: list[Result]) -> Table:
    names = ["source", "instrument", "segment", *_metrics(results)]
    return ["mixture", "method", *names, "run_s", "length_s", "seed"], [
        [x.mixture, x.method, *(row[name] for name in names), x.run_s, row.get("length_s"), x.seed]
        for x in results
        for row in x.rows
    ]


def frontier(rows: Sequence[Row], results: list[Result]) -> Table:
    """Each row's errors beside its costs."""
    found, costs = grouped(results, "method"), ("run_s", "gradients", "denoiser_calls")
    return ["method", "setting", *_FRONTIER, *costs], [
        [
            row.method,
            row.setting,
            *(mean_and_error(found[row.title], metric)[0] for metric in _FRONTIER),
            *(np.mean([getattr(result, cost) for result in found[row.title]]) for cost in costs),
        ]
        for row in rows
    ]


def comparisons(rows: Sequence[Row], results: list[Result], reference: Row) -> Table:
    found, name = grouped(results, "method"), f"{reference.method} {reference.setting}".strip()
    return ["method", "setting", "reference", "metric", "difference", "low", "high", "pieces"], [
        [row.method, row.setting, name, m, *paired_difference(found[row.title], found[reference.title], m)]
        for row in rows
        for m in _metrics(results)
        if row is not reference
    ]


def losses(rows: Sequence[Row], results: list[Result]) -> Table:
    found = grouped(results, "method")
    return ["method", "setting", "step", "loss"], [
        [row.method, row.setting, step, np.mean(values)]
        for row in rows
        for step, values in enumerate(zip(*(result.loss for result in found[row.title]), strict=False), 1)
    ]


def write_csv(path: Path, table: Table) -> None:
    write_rows(path, [table[0], *(map(inert, line) for line in table[1])])
