"""Means over segments and pieces, and paired intervals. A segment counts by its length."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ddspmm_jax.evaluation.note_metrics import NOTE_COLUMNS

# The same in each segment, so these give no error.
_WHOLE_STEM = ("si_sdr_db", "whole_f0_median_cents", "loudness_relative_db", *NOTE_COLUMNS)
_RESAMPLES = 10_000
FEWEST_FOR_INTERVAL = 5  # pieces. A bootstrap of fewer gives only their range


class Result(NamedTuple):
    """One row of the table, on one mixture, with one seed."""

    mixture: str
    method: str  # the row's title
    rows: list[dict[str, Any]]  # one for each source and segment
    run_s: float
    curves: dict[str, list]
    piece: str = ""
    seed: int = 0
    gradients: float = 0.0  # for one segment
    denoiser_calls: float = 0.0
    loss: Sequence[float] = ()  # by step, a mean over the segments
    task: str = "mixture"
    failure: str = ""  # why there are no `rows`

    @property
    def title(self) -> str:
        """Its block in a table."""
        return title_of(self.mixture, self.task)


def title_of(mixture: str, task: str) -> str:
    """A mixture's name, with the task unless that is the plain one."""
    return mixture if task == "mixture" else f"{mixture}, {task}"


def grouped(results: Sequence[Result], field: str) -> dict[Any, list[Result]]:
    """The results by the value of one field, in the order in which those first come."""
    groups: dict[Any, list[Result]] = {}
    for result in results:
        groups.setdefault(getattr(result, field), []).append(result)
    return groups


def failed(results: Sequence[Result]) -> int:
    """How many have no figures."""
    return sum(bool(result.failure) for result in results)


def _segments(results: Sequence[Result], metric: str) -> np.ndarray:
    """[segments, 2]: the mean over sources and seeds, and the length."""
    found: dict[tuple, list] = {}
    for result in results:
        for row in result.rows:
            if np.isfinite(row.get(metric, np.nan)) and row.get("length_s") != 0:
                found.setdefault((result.mixture, row["segment"]), []).append(
                    (row[metric], row.get("length_s", 1.0))
                )
    return np.reshape([np.mean(pairs, axis=0) for pairs in found.values()], (-1, 2))


def _pieces(results: Sequence[Result], metric: str) -> dict[str, np.ndarray]:
    """Each piece's mean and length. A failure leaves none, as the other pieces alone would flatter a row."""
    if failed(results):
        return {}
    segments = {piece: _segments(own, metric).T for piece, own in grouped(results, "piece").items()}
    return {
        piece: np.array([np.average(values, weights=length_s), length_s.sum()])
        for piece, (values, length_s) in segments.items()
        if len(values)
    }


def mean_and_error(results: Sequence[Result], metric: str) -> tuple[float, float]:
    """The standard error is over the pieces, or over the segments if there is one piece."""
    pieces = _pieces(results, metric)
    if not pieces:
        return np.nan, np.nan
    values, length_s = np.transpose(list(pieces.values()) if len(pieces) > 1 else _segments(results, metric))
    share = length_s / length_s.sum()
    count = len(values)
    mean = float(share @ values)
    if count == 1 or (len(pieces) == 1 and metric in _WHOLE_STEM):
        return mean, np.nan
    return mean, float(np.sqrt(count / (count - 1) * ((share * (values - mean)) ** 2).sum()))


def pooled_ranks(results: Sequence[Result], unit: str) -> np.ndarray:
    """The rank histogram. It is empty without samples."""
    rows = [row for result in results for row in result.rows if row.get(f"ranks_{unit}")]
    histograms, lengths_s = ([row[name] for row in rows] for name in (f"ranks_{unit}", "length_s"))
    return np.average(histograms, axis=0, weights=lengths_s) if rows and not failed(results) else np.zeros(0)


def paired_difference(
    results: Sequence[Result], reference: Sequence[Result], metric: str
) -> tuple[float, float, float, int]:
    """The mean difference, its 95 % interval, and the number of pieces.

    With fewer than `FEWEST_FOR_INTERVAL` the bounds are the pieces' range, and one piece gives none.
    Whole pieces are resampled. The percentiles are widened by Student's t, as a bootstrap of few is too sure.
    """
    from scipy import stats

    ours = _pieces(results, metric)
    theirs = _pieces(reference, metric)
    pairs = [(ours[piece][0] - theirs[piece][0], ours[piece][1]) for piece in ours if piece in theirs]
    if (count := len(pairs)) < 2:
        return float(pairs[0][0]) if pairs else np.nan, np.nan, np.nan, count
    differences, length_s = np.transpose(pairs)
    rng = np.random.default_rng(0)
    mean = float(np.average(differences, weights=length_s))
    if count < FEWEST_FOR_INTERVAL:
        return mean, float(differences.min()), float(differences.max()), count
    drawn = rng.integers(count, size=(_RESAMPLES, count))
    means = np.average(differences[drawn], axis=1, weights=length_s[drawn])
    tail = stats.norm.cdf(np.sqrt(count / (count - 1)) * stats.t.ppf(0.025, count - 1))
    low, high = np.quantile(means, [tail, 1 - tail])
    return mean, float(low), float(high), count
