"""The division of a player's notes into monophonic voices.

Notes are rows of onset_s, offset_s and MIDI pitch. Further columns are carried along.
"""

import itertools

import numpy as np

_CHORD_SPREAD_S = 0.03
_ROUNDING_S = 0.002
_CUT_COST_SEMITONES = 24
_SLUR_CANDIDATES = 64
_LONGEST_SLUR_S = 0.25  # a longer overlap is never a slur's
_SLUR_S = 0.11  # an overlap up to this may be a slur's
_SLUR_SHARE = 0.45  # and so may one up to this share of the shorter note


def polyphony(notes: np.ndarray, legato: bool = True) -> int:
    """The most notes that sound at once, not counting doubled notes or, with `legato`, slurred overlaps."""
    return int(sounding_with(notes, legato).max(initial=0))


def sounding_with(notes: np.ndarray, legato: bool = True) -> np.ndarray:
    """How many notes sound at each onset, counted as by `polyphony`."""
    notes = _without_doubles(_sorted(notes))
    return _sounding(notes, _releases_s(notes, legato))


def split_voices(notes: np.ndarray, legato: bool = True, line_column: int | None = None) -> list[np.ndarray]:
    """The fewest monophonic voices that hold the notes, highest first or by their written lines."""
    notes = _sorted(notes)
    count = polyphony(notes, legato)
    # A doubled note is a unison if a voice is free to play it, and otherwise a slip.
    if count <= 1 or _sounding(notes, _releases_s(notes, legato)).max() > count:
        notes = _without_doubles(notes)
    if count <= 1:
        return [single_line(notes)]
    releases_s = _releases_s(notes, legato)
    homes = None
    if line_column is not None and np.ptp(notes[:, line_column]):
        homes = _homes(notes, releases_s, notes[:, line_column])
    voice_of = _assign(notes, releases_s, count, homes)
    return [single_line(notes[voice_of == voice]) for voice in range(count)]


def one_note_per_key(notes: np.ndarray) -> np.ndarray:
    """A key that is struck again stops its note, and two voices that share a note strike it once."""
    notes = _without_doubles(_sorted(notes))
    return np.vstack([notes[:0], *(single_line(notes[notes[:, 2] == key]) for key in np.unique(notes[:, 2]))])


def single_line(notes: np.ndarray) -> np.ndarray:
    """Each note ends by the time that the next starts. Of notes that start together, the highest stays."""
    notes = _sorted(notes)
    notes = notes[np.diff(notes[:, 0], prepend=-np.inf) > 0]
    notes[:-1, 1] = np.minimum(notes[:-1, 1], notes[1:, 0])
    return notes


def _sorted(notes: np.ndarray) -> np.ndarray:
    notes = notes[notes[:, 1] > notes[:, 0]]
    return notes[np.lexsort((-notes[:, 1], -notes[:, 2], notes[:, 0]))]


def _without_doubles(notes: np.ndarray) -> np.ndarray:
    order = np.lexsort((notes[:, 0], notes[:, 2]))
    first = notes[order[:-1]]
    second = notes[order[1:]]
    spread_s = np.minimum(_CHORD_SPREAD_S, (first[:, 1] - first[:, 0]) / 2)
    doubled = (first[:, 2] == second[:, 2]) & (second[:, 0] - first[:, 0] < spread_s)
    return np.delete(notes, order[1:][doubled], axis=0)


def _releases_s(notes: np.ndarray, legato: bool) -> np.ndarray:
    """When each note's player is free again: its offset, or the onset of a note that it is slurred to."""
    if not legato:
        return np.maximum(notes[:, 1] - _ROUNDING_S, notes[:, :2].mean(axis=1))
    onsets = notes[:, 0].tolist()
    offsets = notes[:, 1].tolist()
    releases = notes[:, 1].copy()
    candidates = np.searchsorted(notes[:, 0], notes[:, 1] - _LONGEST_SLUR_S).tolist()
    ends = np.searchsorted(notes[:, 0], notes[:, 1]).tolist()
    for i, (onset, offset) in enumerate(zip(onsets, offsets, strict=True)):
        first = max(i + 1, candidates[i])
        for j in range(first, min(ends[i], first + _SLUR_CANDIDATES)):
            overlap = offset - onsets[j]
            lead = onsets[j] - onset
            shorter = min(offset - onset, offsets[j] - onsets[j])
            follows = lead > min(_CHORD_SPREAD_S, overlap) and offsets[j] > offset + _ROUNDING_S
            slurred = follows and overlap <= max(_SLUR_S, _SLUR_SHARE * shorter)
            if slurred or (overlap <= _ROUNDING_S and lead > 0):
                releases[i] = onsets[j]
                break
    return releases


def _sounding(notes: np.ndarray, releases_s: np.ndarray) -> np.ndarray:
    """How many notes sound at each onset."""
    started = np.searchsorted(notes[:, 0], notes[:, 0], side="right")
    return started - np.searchsorted(np.sort(releases_s), notes[:, 0], side="right")


def _homes(notes: np.ndarray, releases_s: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Each note's voice, if its line lies under as many as the earlier lines ever need beside it."""
    homes = np.zeros(len(notes))
    for line in np.unique(lines)[1:]:
        above = lines < line
        onset_s = notes[lines == line, 0]
        begun, ended = (np.sort(x[above]).searchsorted(onset_s, "right") for x in (notes[:, 0], releases_s))
        homes[lines >= line] = (begun - ended).max()
    return homes


def _assign(notes: np.ndarray, releases_s: np.ndarray, count: int, homes: np.ndarray | None) -> np.ndarray:
    """Each chord goes, in order of pitch, to the free voices that have the least way to move.

    With `homes`, it goes in their order to the voices that are nearest to those.
    """
    onsets, offsets, pitches = notes[:, :3].T.tolist()
    releases = releases_s.tolist()
    full_s = onsets[_sounding(notes, releases_s).argmax()]
    last_pitch = sorted(notes[(notes[:, 0] <= full_s) & (releases_s > full_s), 2].tolist(), reverse=True)
    free_s = [-np.inf] * count
    quiet_s = [-np.inf] * count
    voice_of = np.zeros(len(notes), int)
    start = 0
    while start < len(notes):
        now_s = onsets[start]
        free = [voice for voice in range(count) if free_s[voice] <= now_s]
        end = start + 1
        until_s = min(now_s + _CHORD_SPREAD_S, releases[start])
        while end < min(len(notes), start + len(free)) and onsets[end] < until_s:
            until_s = min(until_s, releases[end])
            end += 1
        chord = sorted(range(start, end), key=lambda note: -pitches[note])
        if homes is not None:
            chord.sort(key=homes.__getitem__)
            chosen = _cheapest(homes[chord].tolist(), list(map(float, free)), [0] * len(free))
        else:
            # A note alone is the first voice's, so that a double stop does not pull the tune away.
            followed = end < len(notes) and onsets[end] < releases[start]
            if len(chord) == 1 and len(free) == count and not followed:
                free = [0]
            cuts = [_CUT_COST_SEMITONES * (quiet_s[voice] > now_s + _ROUNDING_S) for voice in free]
            chosen = _cheapest([pitches[note] for note in chord], [last_pitch[voice] for voice in free], cuts)
        for note, voice in zip(chord, (free[k] for k in chosen), strict=True):
            voice_of[note] = voice
            last_pitch[voice] = pitches[note]
            free_s[voice] = releases[note]
            quiet_s[voice] = offsets[note]
        start = end
    return voice_of


def _cheapest(chord: list[float], last_pitches: list[float], cuts: list[int]) -> list[int]:
    """Rising indices of voices, one for each pitch of the chord. Of equal choices, the higher voices."""
    spare = len(last_pitches) - len(chord)
    # costs[k][s] is the least that notes from k on cost, if note k takes voice k + s.
    costs = []
    onward = [0.0] * (spare + 1)
    for k in reversed(range(len(chord))):
        costs.append(
            [abs(chord[k] - last_pitches[k + s]) + cuts[k + s] + onward[s] for s in range(spare + 1)]
        )
        onward = list(itertools.accumulate(reversed(costs[-1]), min))[::-1] if k else []
    chosen = []
    skipped = 0
    for k, row in enumerate(reversed(costs)):
        skipped = row.index(min(row[skipped:]), skipped)
        chosen.append(k + skipped)
    return chosen
