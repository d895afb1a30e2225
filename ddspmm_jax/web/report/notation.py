"""The work's title, and the bars that were played, engraved."""

import html
import json
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

from ddspmm_jax.core.score import Score

_TIMEOUT_S = 120
_PLACEHOLDER = re.compile(
    r"(?i)untitled( score)?|title|composer( / arranger)?|music21.*|.*\.(musicxml|mxl|xml|mid)"
)


def work_of(score: Score) -> dict[str, str]:
    """Its `title` and its `composer`. Each is empty unless the notation has it."""
    head = score.notation[:100_000].partition("<part-list")[0]

    def text(tag: str) -> str:
        found = re.search(rf"<{tag}[^<>]*>([^<]{{1,300}})<", head)
        words = " ".join(html.unescape(found[1]).split()) if found else ""
        return "" if _PLACEHOLDER.fullmatch(words) else words

    titles = dict.fromkeys(filter(None, map(text, ("work-title", "movement-title"))))
    return {"title": ": ".join(titles) or text("credit-words"), "composer": text('creator type="composer"')}


def engraved(score: Score) -> dict[str, Any] | None:
    """What `engraver.py` returns, or a `problem`. None if the score has no notation."""
    if not score.notation or not score.bars:
        return None
    places = [bar.place for bar in score.bars]
    # Verovio is native code, and a score that crashes it must not cost the result. It also prints freely.
    command = [sys.executable, "-P", Path(__file__).with_name("engraver.py"), min(places), max(places)]
    try:
        done = subprocess.run(
            list(map(str, command)),
            input=score.notation.encode(),
            capture_output=True,
            check=True,
            timeout=_TIMEOUT_S,
        )
        return json.loads(done.stdout.splitlines()[-1])
    except (OSError, subprocess.SubprocessError, ValueError, IndexError):
        return {"problem": "Verovio could not engrave this score. Nothing else depends on that."}
