"""Warnings for the page: one that several players share is said once."""

import re
from typing import Any

from ddspmm_jax.estimates.estimate import Estimate

_PLACES = re.compile(r" at ((?:(?:, )?\d+:\d\d\.\d(?: \([^)]*\))?)+(?: and \d+ more places?)?)")


def grouped_warnings(estimate: Estimate) -> list[dict[str, Any]]:
    """Each has a `text`, and `details`: a line for each player that it is about, if there are several."""
    labels = [f"Part {k} ({p.name or p.instrument})" for k, p in enumerate(estimate.score.highest, 1)]
    groups: dict[str, list[tuple[str, str]]] = {}
    for warning in dict.fromkeys(estimate.warnings):
        label = next((label for label in labels if warning.startswith(label)), "")
        remainder = warning.removeprefix(label)
        shared = "Each part below" + _PLACES.sub(" at the times given", remainder) if label else warning
        places = "; ".join(_PLACES.findall(remainder))
        groups.setdefault(shared, []).append((warning, f"{label}: {places}" if places else label))
    return [
        {"text": shared, "details": [line for _, line in group]}
        if len(group) > 1
        else {"text": group[0][0], "details": []}
        for shared, group in groups.items()
    ]
