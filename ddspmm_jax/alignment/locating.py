"""An excerpt's place in the score, found from the sound around it alone."""

import numpy as np

from ddspmm_jax.alignment.follow import spans_s
from ddspmm_jax.alignment.match import Match, Query, matched
from ddspmm_jax.alignment.placement import GOOD_SHARE, SURE_SHARE
from ddspmm_jax.alignment.sections import Span
from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.core.score import Score

_RUN_NOTES = 6
_FEWEST_RUNS = 20
_MOST_REPEATED = 0.5  # the share of a passage's runs of notes that may also stand elsewhere


def is_unique(score: Score, span_s: Span) -> bool:
    """Whether this passage cannot be taken for another, such as its repeat."""
    inside = 0
    repeated = 0
    for part in (part for part in score.parts if len(part.pitch) >= _RUN_NOTES):
        runs = list(map(bytes, np.lib.stride_tricks.sliding_window_view(part.pitch, _RUN_NOTES)))
        first_s = part.onset_s[: len(runs)]
        last_s = part.onset_s[_RUN_NOTES - 1 :]
        elsewhere = {runs[k] for k in np.flatnonzero((last_s < span_s[0]) | (first_s >= span_s[1]))}
        own = [runs[k] for k in np.flatnonzero((first_s >= span_s[0]) & (last_s < span_s[1]))]
        inside += len(own)
        repeated += sum(run in elsewhere for run in own)
    return inside >= _FEWEST_RUNS and repeated <= _MOST_REPEATED * inside


def located(mono: np.ndarray, score: Score, query: Query) -> Match | None:
    """`match_score` for a stretch that begins `query.from_s` into the recording, or None in any doubt.

    The arguments' times and the result's are on the stretch's clock, and the warnings' on the recording's.
    """

    def is_plain(match: Match) -> bool:
        return not match.left_out_s and all(x.mark("played").any() for x in match.score.parts if len(x.pitch))

    align, _, excerpt_s, *_, from_s = query
    timed = score.excerpt(from_s, np.inf if excerpt_s[1] is None else from_s + len(mono) / SAMPLE_RATE_HZ)
    if align != "always" and timed.end_s:
        match, _ = matched(mono, timed, query._replace(align="never"))
        if align == "auto" and match.confidence >= SURE_SHARE:  # slow notes are heard even when they are late
            match, _ = matched(mono, timed, query._replace(align="auto"))
        if match.confidence >= SURE_SHARE and not match.aligned and is_plain(match):
            return match
    if align == "never":
        return None
    match, found = matched(mono, score, query._replace(align="always"))
    span_s, *jumps = spans_s(found)
    sure = match.confidence >= GOOD_SHARE and len(found.sections) == 1 and not jumps and is_plain(match)
    return match if sure and is_unique(score, span_s) else None
