"""The wording of the warnings about a match."""

import bisect
import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from ddspmm_jax.core.score import Bar, Part

_MOST_TIMES = 8
_EARLY_S = 0.06  # a voice may come this long before its bar line
_DASH = "\N{EN DASH}"


def _clock(time_s: float) -> str:
    minutes, seconds = divmod(round(max(time_s, 0), 1), 60)
    return f"{minutes:.0f}:{seconds:04.1f}"


def _interval(semitones: int) -> str:
    octaves, steps = divmod(abs(semitones), 12)
    words = ["", "an octave", "two octaves", f"{octaves} octaves"][min(octaves, 3)]
    size = " and ".join(filter(None, [words, ["", "a semitone", f"{steps} semitones"][min(steps, 2)]]))
    return f"{size} {'higher' if semitones > 0 else 'lower'} than written"


def part_label(number: int, part: Part) -> str:
    """A player as warnings name them. `number` counts from 1."""
    return f"Part {number} ({part.name or part.instrument})"


def reference_pitch(tuning_cents: float) -> str:
    """For a tuning that is over a quarter tone from A440."""
    return (
        f"The recording is tuned to A = {440 * 2 ** (tuning_cents / 1200):.0f} Hz, or is played about "
        f"{_interval(1 if tuning_cents > 0 else -1)}. The written pitches are kept."
    )


def transposed(label: str, semitones: int) -> str:
    """For a player who sounds so many semitones above the written pitch."""
    return f"{label} sounds {_interval(semitones)}, and was transposed to match."


def _bar_at(time_s: float, bars: Sequence[Bar]) -> Bar | None:
    at = bisect.bisect_right(bars, time_s + _EARLY_S, key=lambda bar: bar.start_s) - 1
    return bars[at] if at >= 0 and time_s < bars[at].end_s + 1 else None


def _place(time_s: float, bars: Sequence[Bar]) -> str:
    bar = _bar_at(time_s, bars)
    return _clock(time_s) + (f" (bar {bar.number})" if bar else "")


def _listed(places: Sequence[str]) -> str:
    if len(places) <= _MOST_TIMES + 1:
        return ", ".join(places)
    return f"{', '.join(places[:_MOST_TIMES])} and {len(places) - _MOST_TIMES} more places"


def places_at(onset_s: Iterable[float], bars: Sequence[Bar]) -> str:
    """These times as a list in words, each with its bar."""
    return _listed([_place(time_s, bars) for time_s in onset_s])


def departures(label: str, what: str, onset_s: np.ndarray, bars: Sequence[Bar]) -> str:
    """For the notes at these onsets, which were not played as written. `what` says how."""
    return f"{label} {what} at {places_at(onset_s, bars)}. The result follows what was played."


def dropouts(spans_s: Sequence[Sequence[float]], marked: bool = False) -> str:
    """For spans without sound, which were found or which the user `marked`."""
    places = _listed([f"{_clock(start_s)}{_DASH}{_clock(end_s)}" for start_s, end_s in spans_s])
    return (
        f"The recording {'is marked as missing' if marked else 'drops out'} at {places}. The curves there "
        "are a guess from the score and the music around it; `ddspmm render --restore` fills the sound in."
    )


def band_limit(band_hz: float) -> str:
    """For a recording that has no sound above this frequency."""
    return f"The recording's band ends at about {band_hz / 1000:.1f} kHz, so timbre above that is a guess."


def past_the_end(notes: int, duration_s: float) -> str:
    """For so many notes after the recording's end."""
    return f"The recording ends at {_clock(duration_s)}, before the last {notes} of the score's notes."


def hum(under_db: float) -> str:
    """For mains hum."""
    return (
        f"The recording has mains hum, {under_db:.0f} dB under the music. The score was followed without it."
    )


def drift(first_cents: float, last_cents: float, width_cents: float) -> str:
    """For a tuning that moves. The arguments are in cents from A440."""
    first_hz, last_hz = (440 * 2 ** (cents / 1200) for cents in (first_cents, last_cents))
    return (
        f"The tuning drifts over {width_cents:.0f} cents, from A = {first_hz:.0f} Hz at the start to "
        f"{last_hz:.0f} Hz at the end. The result follows it."
    )


def _times(runs: list[tuple[int, int]]) -> list[tuple[int, int, int]]:
    """Runs of bars, from the first to the last of each, with what is played again at once counted."""
    counted: list[tuple[int, int, int]] = []
    for first, last in runs:
        if counted and counted[-1][0] <= first <= counted[-1][1] <= last:
            start, end, count = counted[-1]
            if count == 1 or start == first:
                counted[-1:] = [(start, first - 1, 1)] * (start < first) + [(first, end, count + 1)]
                first = end + 1
        counted += [(first, last, 1)] * (first <= last)
    return counted


def _runs(bars: Sequence[Bar]) -> tuple[list[tuple[int, int]], list[int]]:
    """Runs of bars as musicians count them, by their ranks; and the number of the bar of each rank.

    The endings of one number are one bar. So are the halves of a bar that a repeat sign divides.
    """
    numbers: list[int] = []
    rank = {}
    upbeats = set()
    for place, bar in sorted({bar.place: bar for bar in bars}.items()):
        if numbers[-1:] == [bar.number] and bar.quarters < 4 * bar.signature[0] / bar.signature[1]:
            upbeats.add(place)
        number = bar.number or int(len(bars) > 1)  # a pickup is not counted
        if numbers and number - numbers[-1] not in (0, 1):
            numbers.append(0)  # keeps the ranks apart
        numbers += [number] * (numbers[-1:] != [number])
        rank[place] = len(numbers) - 1
    runs: list[tuple[int, int]] = []
    for before, bar in zip([None, *bars], bars, strict=False):
        if before and runs and bar.place > before.place and rank[bar.place] - runs[-1][1] in (0, 1):
            runs[-1] = (runs[-1][0], rank[bar.place])
        else:
            runs.append((rank[bar.place] + (bar.place in upbeats), rank[bar.place]))
    return runs, numbers


def path_in_bars(bars: Sequence[Bar], name_movements: bool) -> str:
    """Such as "bars 1-20 twice, 21-68 once"."""
    movements = []
    for movement, group in itertools.groupby(bars, lambda bar: bar.movement):
        runs, numbers = _runs(list(group))
        words = [
            _DASH.join(dict.fromkeys([str(numbers[first]), str(numbers[last])]))
            + {1: " once", 2: " twice", 3: " three times"}.get(count, f" {count} times")
            for first, last, count in _times(runs)
        ]
        movements.append(f"movement {movement}, " * name_movements + "bars " + ", ".join(words))
    return "; ".join(movements)


def path_in_times(spans_s: Iterable[tuple[float, float]]) -> str:
    """The passages that were played, on the score's clock."""
    return ", then ".join(f"{_clock(a)} to {_clock(b)}" for a, b in spans_s) + " of the score"


def other_path(path: str, turns: Sequence[tuple[float, bool]]) -> str:
    """`turns` has the time of each jump that the score does not have, and whether it goes back."""
    places = [f"{'a repeat' if back else 'a cut'} at {_clock(time_s)}" for time_s, back in turns]
    unwritten = f" The score does not have {_listed(places)}." if turns else ""
    return f"The recording plays {path}.{unwritten} The result follows what was played."


def left_out(spans_s: Sequence[tuple[float, float]], false_start: Sequence[bool]) -> str:
    """For spans of other sound, each of which may be a false start."""
    places = [
        f"from {_clock(start_s)} to {_clock(end_s)}" + " (a false start)" * false
        for (start_s, end_s), false in zip(spans_s, false_start, strict=True)
    ]
    guess = "" if all(false_start) else " It may be tuning, talk, applause or other music."
    return f"The sound {_listed(places)} belongs to no bar, and is left out.{guess}"


def unexplained(share: float) -> str:
    """For a score that explains only this share of the sound."""
    return (
        f"The score accounts for only {share:.0%} of the recording's sound. If it lacks a player or a "
        "passage, that sound will distort the result. Check that it is the full score of this piece."
    )


def part_unheard(label: str, share: float) -> str:
    """For a player of whose notes only this share is detected."""
    return f"{label} is hard to find: only {share:.0%} of its notes are heard. Do not rely on its result."


def part_absent(label: str) -> str:
    """For a player who does not play at all."""
    return (
        f"{label} is not heard in the recording, so it is left silent and the others keep all of the sound."
    )


def passage_unheard(start_s: float, end_s: float, bars: Sequence[Bar]) -> str:
    """For a passage in which few notes are detected."""
    return (
        f"The score does not fit from {_place(start_s, bars)} to {_place(end_s, bars)}. Do not rely on the "
        "result there, and check the score's notes."
    )


def poor_fit(share: float, may_align: bool) -> str:
    """For a score that may be of another piece."""
    remedy = "" if may_align else ", or let it be aligned (--align=auto)"
    return (
        f"THE SCORE MAY NOT BELONG TO THIS RECORDING: only {share:.0%} of its notes are heard. Do not "
        f"rely on the result. Check that it is the same piece{remedy}."
    )


def wrong_score(share: float) -> str:
    """The refusal of a score that is clearly of another piece."""
    return (
        f"The score does not match the recording: at the best key and timing only {share:.0%} of its notes "
        "are heard. Check that both are of the same piece. "
        "To use the score as it is, pass --align=never."
    )
