"""Measurements as Markdown, LaTeX and CSV."""

import csv
import io
import re
from typing import Any, NamedTuple

import numpy as np

COLUMNS = {
    "f0_cents": "F0, cents",
    "f0_median_cents": "F0 median",
    "f0_over_50_percent": "F0 off by 50, %",
    "tracked_f0_cents": "pYIN F0",
    "tracked_f0_median_cents": "pYIN F0 median",
    "loudness_db": "loudness, dB",
    "loudness_sounding_db": "loudness, sounding",
    "mfcc": "MFCC",
    "zimtohrli": "Zimtohrli",
    "f0_roughness": "F0 roughness",
    "loudness_roughness": "loudness roughness",
    "doubled_f0_cents": "F0, doubled",
    "doubled_loudness_db": "loudness, doubled",
}
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}


class Result(NamedTuple):
    """One method on one mixture."""

    mixture: str
    method: str
    rows: list[dict[str, Any]]  # one for each source and segment
    run_s: float
    curves: dict[str, list]


def mean_and_error(rows: list[dict[str, Any]], metric: str) -> tuple[float, float]:
    """Sources are averaged within each segment; the standard error is over the segments."""
    segments: dict[int, list[float]] = {}
    for row in rows:
        if np.isfinite(row[metric]):
            segments.setdefault(row["segment"], []).append(row[metric])
    means = [np.mean(values) for values in segments.values()]
    error = np.std(means, ddof=1) / np.sqrt(len(means)) if len(means) > 1 else np.nan
    return float(np.mean(means)) if means else np.nan, float(error)


def _metrics(results: list[Result]) -> list[str]:
    return [metric for metric in COLUMNS if all(metric in result.rows[0] for result in results)]


def _blocks(results: list[Result]) -> dict[str, list[list[str]]]:
    """For each mixture, a header and a line of cells per method."""

    def cell(mean: float, error: float) -> str:
        return "-" if np.isnan(mean) else f"{mean:.2f}" if np.isnan(error) else f"{mean:.2f} ± {error:.2f}"

    metrics = _metrics(results)
    blocks: dict[str, list[list[str]]] = {}
    for result in results:
        lines = blocks.setdefault(result.mixture, [["method", *(COLUMNS[m] for m in metrics), "run, s"]])
        lines.append(
            [result.method, *(cell(*mean_and_error(result.rows, m)) for m in metrics), f"{result.run_s:.1f}"]
        )
    return blocks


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


def as_csv(results: list[Result]) -> str:
    def inert(value: Any) -> Any:
        """Spreadsheets run text that begins like a formula."""
        return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value

    file, names = io.StringIO(), ["source", "instrument", "segment", *_metrics(results)]
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["mixture", "method", *names, "run_s"])
    for result in results:
        for row in result.rows:
            writer.writerow(
                map(inert, [result.mixture, result.method, *(row[name] for name in names), result.run_s])
            )
    return file.getvalue()
