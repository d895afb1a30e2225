"""Warnings for the page: one that several players share is said once."""

import re
from typing import Any

from ddspmm_jax.core.estimate import BaseEstimate

_PLACES = re.compile(r" at ((?:(?:, )?\d+:\d\d\.\d(?: \([^)]*\))?)+(?: and \d+ more places?)?)")


def grouped_warnings(estimate: BaseEstimate) -> list[dict[str, Any]]:
    """Each has a `text`, and `details`: a line for each player that it is about, if there are several."""
    parts = [estimate.score.parts[voices[0]] for voices in estimate.score.players]
    labels = [f"Part {k} ({part.name or part.instrument})" for k, part in enumerate(parts, 1)]
    groups: dict[str, list[tuple[str, str]]] = {}
    for warning in dict.fromkeys(estimate.warnings):
        label = next((label for label in labels if warning.startswith(label)), "")
        rest = warning.removeprefix(label)
        shared = "Each part below" + _PLACES.sub(" at the times given", rest) if label else warning
        places = "; ".join(_PLACES.findall(rest))
        groups.setdefault(shared, []).append((warning, f"{label}: {places}" if places else label))
    return [
        {"text": shared, "details": [line for _, line in group]}
        if len(group) > 1
        else {"text": group[0][0], "details": []}
        for shared, group in groups.items()
    ]
