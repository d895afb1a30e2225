"""The order in which a movement's bars are played, with every repeat and jump taken."""

import collections
import dataclasses
import itertools
from collections.abc import Iterator, Sequence

from ddspmm_jax.io.scores.limits import MAX_BARS
from ddspmm_jax.io.scores.musicxml.signs import Signs


@dataclasses.dataclass(eq=False)
class _Ending:
    bars: range
    passes: frozenset[int]
    group: list["_Ending"]  # it and its alternatives
    start: int = 0  # of the passage that leads to it


def unfold(written: Sequence[Signs]) -> tuple[list[int], list[str]]:
    """Places in `written`, each at least once, and which signs made no sense. It stops past MAX_BARS."""
    bars = [dataclasses.replace(bar) for bar in written]
    faults = _settle_jumps(bars)
    endings = _endings(bars)
    while True:
        order = list(itertools.islice(_walk(bars, endings), MAX_BARS + 1))
        if len(order) > MAX_BARS or not (missed := set(range(len(bars))).difference(order)):
            return order, faults
        # Signs that leave a bar unplayed are wrong. It is better to have the bar: the aligner can skip it.
        place = min(missed)
        if place in endings:
            faults.append(f"the ending at bar {bars[place].label} is never reached, so it is played in turn")
            group = endings[place].group
            endings = {k: ending for k, ending in endings.items() if ending.group is not group}
        elif any(bar.to_coda is not None or bar.fine for bar in bars):
            faults.append(f"its jumps never reach bar {bars[place].label}, so each is played to its end")
            bars = [dataclasses.replace(bar, to_coda=None, fine=False) for bar in bars]
        else:
            return list(range(len(bars))), [*faults, "its signs do not pair up, so it is played straight"]


def count_passes(written: Sequence[Signs], order: Sequence[int]) -> list[int]:
    """Which time through its passage each bar of `order` is, from 1. A second ending is the second time."""
    endings = _endings([dataclasses.replace(bar) for bar in written])
    visits = collections.Counter[int]()
    passes: list[int] = []
    for place in order:
        visits[place] += 1
        passes.append(max(visits[place], passes[-1]) if place in endings and passes else visits[place])
    return passes


def _settle_jumps(bars: list[Signs]) -> list[str]:
    """Gives every jump its bar, its target and its way out."""
    faults = []
    sounded = [k for k, bar in enumerate(bars) if bar.jump and bar.jump.sounded]
    for place, bar in enumerate(bars):
        if bar.jump and not bar.jump.sounded and not (bar.times or bar.barline):
            # Long words start a bar or two before the line that they belong to.
            ahead = [
                k for k in range(place + 1, min(place + 3, len(bars))) if bars[k].times or bars[k].barline
            ]
            if any(abs(place - k) <= 2 for k in sounded):
                bar.jump = None
            elif ahead and bars[place + 1].coda is None and not bars[place + 1].coda_sign:
                bars[ahead[0]].jump = bars[ahead[0]].jump or bar.jump
                bar.jump = None
    jumps = [k for k, bar in enumerate(bars) if bar.jump]
    for place, bar in enumerate(bars):
        if jumps and (bar.coda_sign or (bar.coda == "" and place <= jumps[0])):
            if place > jumps[0] and bar.to_coda is None:
                bar.coda = bar.coda or ""
            elif not any(other.to_coda is not None for other in bars[: place + 2]) and not bar.jump:
                bars[max(0, place - (bar.coda_sign == "start"))].to_coda = ""
    for place in jumps:
        target = _target(bars, place)
        if target is None:
            faults.append(f"the dal segno at bar {bars[place].label} has no sign before it, and is left out")
            bars[place].jump = None
        elif not any(bar.fine or bar.to_coda is not None for bar in bars[target : place + 1]):
            # "Menuetto da capo" ends where the trio begins, with or without the word Fine.
            between = range(target, place)
            ends = [k for k in between if bars[k + 1].heading == "trio"]
            ends += [k for k in between if bars[k].barline == "final" and bars[k + 1].ending is None]
            ends += [k for k in between if bars[k].times and bars[k + 1].new_key and not bars[k + 1].ending]
            for end in ends[:1]:
                bars[end].fine = True
    return faults


def _target(bars: Sequence[Signs], place: int) -> int | None:
    jump = bars[place].jump
    if jump is None or jump.segno is None:
        return 0
    signs = [k for k in range(place + 1) if bars[k].segno is not None]
    return max([k for k in signs if bars[k].segno == jump.segno] or signs, default=None)


def _endings(bars: list[Signs]) -> dict[int, _Ending]:
    """For each bar under a bracket. Brackets are drawn for the eye, and may stop short or not at all."""
    firsts = [k for k, bar in enumerate(bars) if bar.ending is not None]
    endings: list[_Ending] = []
    for first, limit in itertools.pairwise([*firsts, len(bars)]):
        group = endings[-1].group if endings and endings[-1].bars.stop == first else []
        seen = {number for other in group for number in other.passes}
        passes = (bars[first].ending or frozenset()) - seen or frozenset({max(seen, default=0) + 1})
        stop = next((k for k in range(first, limit) if bars[k].ending_stops), None)
        ahead = itertools.takewhile(lambda k: k == first or not bars[k].forward, range(first, limit))  # noqa: B023
        repeat = next((k for k in ahead if bars[k].times), None)
        leads_on = limit < len(bars) and 1 not in (bars[limit].ending or {1})
        if repeat is not None and (1 in passes or (leads_on and repeat == limit - 1)):
            stop = max(repeat, stop or 0) if leads_on else repeat
        if group or 1 in passes:  # a second ending with no first is ordinary music
            group.append(_Ending(range(first, (first if stop is None else stop) + 1), passes, group))
            endings.append(group[-1])
    if not any(bar.jump for bar in bars):
        for ending in endings:
            if ending is not ending.group[-1] and not any(bars[k].times for k in ending.bars):
                bars[ending.bars[-1]].times = 2
    return {place: ending for ending in endings for place in ending.bars}


def _repeats(bars: Sequence[Signs], endings: dict[int, _Ending]) -> dict[int, int]:
    """Where each end repeat goes back to: no further than the one before it, or a final bar line."""
    back = {}
    start = 0
    marked = False
    for place, bar in enumerate(bars):
        ending = endings.get(place)
        if bar.forward:
            start = place
            marked = True
        if ending and place == ending.group[0].bars[0]:
            for other in ending.group:
                other.start = start
        if bar.times:
            back[place] = start
        if ending and start == ending.start:
            if place == ending.group[-1].bars[-1]:
                start = place + 1
                marked = False
        elif bar.times or (not marked and bar.closes):
            start = place + 1
            marked = False
        if ending and place == ending.bars[-1] and ending is not ending.group[-1]:
            start = ending.start
    return back


def _walk(bars: Sequence[Signs], endings: dict[int, _Ending]) -> Iterator[int]:
    back = _repeats(bars, endings)
    returns = collections.Counter[int]()  # to each start of a repeat
    pending = {k for k, bar in enumerate(bars) if bar.jump}
    # `origin` is the bar of the jump that is being played out
    place = 0
    origin = None
    repeating = True
    while place < len(bars):
        bar = bars[place]
        ending = endings.get(place)
        if ending and place == ending.bars[0]:
            counted = origin is None or _repeated(bars, ending, repeating)
            if not (returns[ending.start] + 1 in ending.passes if counted else ending is _last(bars, ending)):
                place = ending.bars.stop
                continue
        yield place
        if place in back and (origin is None or repeating or bar.after_jump):
            start = back[place]
            # An ending's numbers count its passes.
            if (ending and start == ending.start and returns[start] + 1 in ending.passes) or (
                not (ending and start == ending.start) and returns[start] + 1 < bar.times
            ):
                returns[start] += 1
                place = start
                continue
        if origin is not None:
            following = _exit(bars, place, origin, pending)
            origin = None if following > origin else origin
            if following != place + 1:
                place = following
                continue
        if bar.jump and place in pending:
            pending.remove(place)
            returns.clear()
            place, origin, repeating = _target(bars, place) or 0, place, bar.jump.repeats
        else:
            place += 1


def _repeated(bars: Sequence[Signs], ending: _Ending, repeating: bool) -> bool:
    """Whether an ending's repeat is taken again after a jump."""
    return any(bars[k].times and (repeating or bars[k].after_jump) for e in ending.group for k in e.bars)


def _last(bars: Sequence[Signs], ending: _Ending) -> _Ending | None:
    """The alternative that is played after a jump: the one with the exit, or else the one that goes on."""
    exits = [e for e in ending.group if any(bars[k].fine or bars[k].to_coda is not None for k in e.bars)]
    last = ending.group[-1]
    return exits[-1] if exits else None if bars[last.bars[-1]].times else last


def _exit(bars: Sequence[Signs], place: int, origin: int, pending: set[int]) -> int:
    """The bar that follows, after the jump at `origin`. What stands after a jump's bar is played in turn."""
    bar = bars[place]
    jump = bars[origin].jump
    if place > origin or not jump or not (bar.fine or bar.to_coda is not None):
        return place + 1
    ahead = bars[place : origin + 1]
    if bar.to_coda is not None and not (jump.until == "fine" and any(other.fine for other in ahead)):
        codas = [k for k in range(place + 1, len(bars)) if bars[k].coda is not None]
        named = [k for k in codas if bar.to_coda and bars[k].coda == bar.to_coda]
        coda = (named or [k for k in codas if k > origin] or [origin + 1])[0]
        if not any(origin < k < coda for k in pending):
            return coda
        return place + 1 if any(other.fine for other in ahead[1:]) else origin + 1  # to a second trio
    if bar.fine and not (jump.until == "coda" and any(other.to_coda is not None for other in ahead)):
        return origin + 1
    return place + 1
