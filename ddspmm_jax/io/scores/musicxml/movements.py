"""Where movements begin, and how bars are numbered. MusicXML has no element for a movement's start."""

import itertools
import re
from collections.abc import Sequence

from ddspmm_jax.io.scores.musicxml.signs import Signs

_LONGEST_INTRODUCTION_BARS = 40


def find_movements(bars: Sequence[Signs]) -> list[range]:
    """A trio or a coda stays with its minuet, even where its bars are numbered afresh."""
    restarts = _restarts(bars)
    starts = {0: True}  # and whether each is beyond doubt
    for place, (before, bar) in enumerate(itertools.pairwise(bars), 1):
        final = before.barline == "final" and not before.times
        fresh = bar.signature or bar.has_tempo
        long = min(place - next(reversed(starts)), len(bars) - place) >= _LONGEST_INTRODUCTION_BARS
        if place in restarts or (bar.heading == "movement" and (final or (before.closes and fresh))):
            starts[place] = True
        elif bar.ending is None and (
            (before.closes and bar.signature and bar.has_tempo and (final or before.jump or not restarts))
            or (final and not restarts and (fresh or not bar.forward))
        ):
            starts[place] = False
        elif not restarts and not before.barline and bar.signature and bar.has_tempo and long:
            # Some files have no final bar lines. Within a movement, such a change would get a double one.
            starts[place] = False
    movements: list[range] = []
    for first, stop in itertools.pairwise([*starts, len(bars)]):
        if movements and _continues(bars[movements[-1].start : first], bars[first:stop], starts[first]):
            bars[first - 1].barline = "final"
            first = movements.pop().start
        movements.append(range(first, stop))
    return movements


def number_bars(bars: Sequence[Signs], upbeats: Sequence[bool]) -> list[int]:
    """One movement's. A bar that is not counted, such as "X1", shares the number of its other half."""
    written = [_written_number(bar) for bar in bars]
    if len(bars) > 2 and len(set(written)) == 1:
        return [place + 1 - upbeats[0] for place in range(len(bars))]
    numbers: list[int] = []
    for bar, upbeat, number in zip(bars, upbeats, written, strict=True):
        if number is None:
            shares = upbeat or (bar.ending and 1 not in bar.ending)
            number = (numbers[-1] if numbers else 0) + (not shares)
        numbers.append(number)
    return numbers


def _written_number(bar: Signs) -> int | None:
    digits = re.match(r"\s*(\d{1,6})", bar.label)
    return int(digits[1]) if digits else None


def _restarts(bars: Sequence[Signs]) -> set[int]:
    """Where the count of bars begins again."""
    counted = [(place, n) for place, bar in enumerate(bars) if (n := _written_number(bar)) is not None]
    found = set()
    for k, ((_, last), (place, number)) in enumerate(itertools.pairwise(counted), 2):
        # Some programs give the number 0 to any bar that is not counted.
        if number <= 1 and number < last and (k == len(counted) or counted[k][1] <= 2):
            uncounted = _written_number(bars[place - 1]) is None
            found.add(place - (uncounted and not bars[place - 1].closes and bars[place - 2].closes))
    return found


def _continues(before: Sequence[Signs], section: Sequence[Signs], surely_new: bool) -> bool:
    """Whether a section belongs to the movement before it."""
    if section[0].heading in ("trio", "section") or section[0].coda is not None or section[0].coda_sign:
        return True
    place, jump = next(((k, bar.jump) for k, bar in enumerate(section) if bar.jump), (0, None))
    if not jump:
        return False
    if jump.segno is not None:
        return all(bar.segno is None for bar in section[: place + 1]) and any(
            bar.segno is not None for bar in before
        )
    if any(map(_is_exit, section[:place])):
        return False
    # A da capo with no fine of its own answers one that is still open.
    since_jump = itertools.takewhile(lambda bar: not bar.jump, reversed(before))
    return not surely_new or any(map(_is_exit, since_jump))


def _is_exit(bar: Signs) -> bool:
    return bar.fine or bar.to_coda is not None or bool(bar.coda_sign)
