"""Who plays each of a file's tracks: its instrument, its other hand, and which notes are only commands."""

import dataclasses
import itertools
import re
from collections.abc import Sequence

import numpy as np

from ddspmm_jax.core.instruments import (
    CODES,
    KEYBOARDS,
    PROGRAMS,
    RANGES,
    SINGERS,
    URMP_CODES,
    instrument_from_name,
    instrument_from_program,
    instrument_from_sound,
    instruments_in,
    singer_from_name,
)
from ddspmm_jax.core.score import ANY_INSTRUMENT
from ddspmm_jax.io.scores.tracks import Track
from ddspmm_jax.io.scores.voices import polyphony, sounding_with

LOWEST_PITCH = 21  # a piano's
_PIANO_PROGRAMS = (None, 0, 1, 2, 3, 4, 5)  # also what a file has when nobody chose one
_WIND_PROGRAMS = range(56, 80)  # General MIDI's brass, reeds and pipes
_OTHER_WINDS = re.compile(r"(?i)horn|\bcor(no|net)?\b|[ck]larinet|bassoon|fagot|fl(u|au|ö)t|recorder|euphoni")
_HAND = re.compile(
    r"(?i)(?<![a-z])((right|left)[ _-]?hand|[rl]\.? ?h|m\. ?[dgs]|right|left|upper|lower|rechts|links"
    r"|(rechte|linke) hand|main (droite|gauche)|mano (destra|sinistra|derecha|izquierda))(?![a-z])"
    r"|[右左]手"
)
_NAMELESS = re.compile(r"(?i)\W*(track|staff|stave|spur|piste|part|instrument|untitled|midi|channel)?[\W\d]*")
_CHORDAL_SHARE = 0.25  # of the notes; double stops seldom make up more


def name_players(
    tracks: Sequence[Track], file_stem: str, notices: list[str], join: bool = True
) -> list[Track]:
    """Each with a name and an instrument. With `join`, a keyboard's hands become one track."""
    coded = _per_track(_coded(file_stem), tracks)
    hinted = instruments_in(file_stem)
    found = [_instrument(track, code, tracks) for track, code in zip(tracks, coded, strict=True)]
    hands = found == [None, None] and len(hinted) == 1 and hinted[0] in KEYBOARDS
    tracks = [
        dataclasses.replace(track, instrument=name or hint)
        for track, name, hint in zip(tracks, found, _per_track(hinted * (1 + hands), tracks), strict=True)
    ]
    tracks = _find_pianos(tracks, notices)
    if join:
        tracks = _join_hands(tracks)
    return [
        dataclasses.replace(
            track,
            name=track.name
            if track.voices
            else track.name.strip() or (file_stem if len(tracks) == 1 else "") or f"Part {k + 1}",
            instrument=track.instrument or hint or ANY_INSTRUMENT,
        )
        for k, (track, hint) in enumerate(zip(tracks, _per_track(hinted, tracks), strict=True))
    ]


def without_false_plucks(track: Track) -> Track:
    """To a wind player or a singer, "pizz." asks for a way of tonguing, or tells what the strings do."""
    if track.instrument in RANGES:
        breathes = track.instrument in SINGERS or PROGRAMS[track.instrument] in _WIND_PROGRAMS
    else:
        breathes = track.program in _WIND_PROGRAMS or track.sound.startswith(("wind.", "brass."))
        breathes |= bool(_OTHER_WINDS.search(track.name))
    return track.marked(plucked=np.zeros(len(track.notes), bool)) if breathes and track.staves else track


def without_keyswitches(track: Track, notices: list[str]) -> Track:
    """A sampler changes its articulation at keys well outside the instrument, and apart from the music."""
    low, high = RANGES.get(track.instrument or "", (0, 127))
    pitches = np.unique(track.notes[:, 2])
    switches = pitches[:0]
    for below, above in itertools.pairwise(pitches):
        inaudible = below < LOWEST_PITCH <= above - 4
        if inaudible or (
            above - below >= 10 and below < low <= above + 5 and below - 24 <= pitches[0] <= low - 12
        ):
            switches = pitches[pitches <= below]
        elif above - below >= 12 and below <= high + 12 < above and pitches[-1] - above <= 12:
            switches = np.append(switches, pitches[pitches >= above])
    if len(switches):
        notices.append(
            f'MIDI notes {", ".join(f"{pitch:.0f}" for pitch in switches)} in "{track.name}" are far outside '
            "its range, and were left out as keyswitches."
        )
    return track.take(~np.isin(track.notes[:, 2], switches))


def _coded(file_stem: str) -> list[str]:
    words = file_stem.split("_")
    codes = [word for word in words if word in CODES]
    # "take_alt" and "top_ten" are no singers, unless the name is in URMP's manner.
    if len(codes) == 1 and codes[0] not in URMP_CODES and not re.search(rf"_\d+_{codes[0]}_", file_stem):
        return []
    return [CODES[code] for code in codes]


def _per_track(names: Sequence[str], tracks: Sequence[Track]) -> Sequence[str | None]:
    return names if len(names) == len(tracks) else [None] * len(tracks)


def _instrument(track: Track, coded: str | None, tracks: Sequence[Track]) -> str | None:
    if track.instrument:
        return track.instrument
    named = instrument_from_name(track.name)
    named = None if named in SINGERS else named
    played = instrument_from_sound(track.sound) or instrument_from_program(track.program)
    if named and not track.titled:
        return named
    singer = singer_from_name(track.name)
    # A singer's part is often set to play back on an oboe. Without words, "Alto" may well be a viola.
    if played in SINGERS or (track.sung and track.staves < 2 and played not in KEYBOARDS):
        fitting = (name for name in (singer, coded, played) if name in SINGERS and name != "voice")
        return next(fitting, "voice")
    if coded or played or named or not singer:
        return coded or played or named
    others = {instrument_from_name(other.name) for other in tracks} - {singer}
    if others & set(SINGERS) or len({singer_from_name(other.name) for other in tracks} - {None}) > 2:
        return singer
    if singer == "alto" and others & {"violin", "cello"}:
        return "viola"
    if singer == "bass_voice" and "cello" in others and not instrument_from_name(track.name):
        return "double_bass"
    return singer if instrument_from_name(track.name) else None  # a lone "Bass" could be anything


def _find_pianos(tracks: list[Track], notices: list[str]) -> list[Track]:
    """A piano's program is also the default, so it takes another sign: staves, hands, or chords."""
    free = {k for k, t in enumerate(tracks) if not t.instrument and t.program in _PIANO_PROGRAMS}
    nameless = {k for k in free if _NAMELESS.fullmatch(tracks[k].name)}
    pianos = {k for k, track in enumerate(tracks) if track.instrument == "piano"}
    pianos |= {k for k in free if tracks[k].staves > 1 or _is_hand(tracks[k].name)}
    guessed = {k for k in free - pianos if _has_chords(tracks[k])}
    doubtful = any(tracks[k].program is None for k in guessed)
    pair = not guessed and len(nameless) == len(tracks) == 2 and {track.program for track in tracks} == {0}
    # Two thin lines may be a duet. But a duet has a channel for each, and seldom a chord.
    if pair and ({t.channel for t in tracks} == {0} or any(polyphony(t.notes) > 1 for t in tracks)):
        guessed = nameless
        doubtful = True
    if doubtful:
        notices.append("a part that names no instrument is played like a piano, and was read as one.")
    pianos |= guessed
    for k in sorted(pianos):
        if tracks[k].staves < 2 and not tracks[k].voices and not {k - 1, k + 1} & pianos:
            # Its other hand: an unnamed track below it, or else above a track that has only the bass.
            if k + 1 in nameless and _middle(tracks[k + 1]) < _middle(tracks[k]):
                pianos.add(k + 1)
            elif k - 1 in nameless and k in free and _middle(tracks[k]) < 62:
                pianos.add(k - 1)
    return [dataclasses.replace(t, instrument="piano") if k in pianos else t for k, t in enumerate(tracks)]


def _is_hand(name: str) -> bool:
    return bool(_HAND.search(name) and _NAMELESS.fullmatch(_HAND.sub("", name)))


def _has_chords(track: Track) -> bool:
    """More than double stops would explain. With no program, they must also reach below a violin."""
    notes = track.notes[track.notes[:, 2] >= LOWEST_PITCH]
    if not len(notes) or (track.program is None and notes[:, 2].min() >= RANGES["violin"][0]):
        return False
    return bool(np.mean(sounding_with(notes) > 1) > _CHORDAL_SHARE)


def _middle(track: Track) -> float:
    return float(np.median(track.notes[:, 2]))


def _join_hands(tracks: Sequence[Track]) -> list[Track]:
    """Neighbouring tracks of one keyboard. "Piano 1" and "Piano 2" are two, unless one has the bass."""

    def number(track: Track) -> list[str]:
        return (
            []
            if _NAMELESS.fullmatch(track.name)
            else re.findall(r"\d+|\b[IV]+\b|(?i:primo|secondo)", track.name)
        )

    def joined(tracks: Sequence[Track], by_number: bool) -> list[Track]:
        players = list(tracks[:1])
        for track in tracks[1:]:
            last = players[-1]
            whole = any(t.voices or t.staves > 1 for t in (last, track))
            if last.instrument == track.instrument in KEYBOARDS and not whole:
                apart = abs(_middle(last) - _middle(track)) > 7
                if number(track) in ([], number(last)) if by_number else apart:
                    name = _HAND.sub("", last.name).strip(" _-.,:()[]")
                    name = (track.instrument or "").capitalize() if _NAMELESS.fullmatch(name) else name
                    players[-1] = dataclasses.replace(last.joined(track), name=name)
                    continue
            players.append(track)
        return players

    return joined(joined(tracks, by_number=True), by_number=False)
