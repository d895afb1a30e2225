"""What is evaluated: sums of a piece's stems, each with the score that the methods are given."""

import collections
import dataclasses
import itertools
import os
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.core.score import Score
from ddspmm_jax.core.signals import Stem
from ddspmm_jax.evaluation.posing import Posed, posed
from ddspmm_jax.evaluation.tasks import Task
from ddspmm_jax.io.datasets.layout import selection_key
from ddspmm_jax.io.datasets.pieces import Piece
from ddspmm_jax.io.scores.reading import read_score
from ddspmm_jax.model.model import fingerprint

_SCORE_SUFFIXES = (".mid", ".midi", ".musicxml", ".mxl", ".xml")


class Mixture(NamedTuple):
    """Some of a piece's stems, with the score that the methods are given."""

    name: str
    piece: str
    stems: tuple[Stem, ...]
    score: Score
    recorded: np.ndarray | None

    @property
    def audio(self) -> np.ndarray:
        """The data set's own mixture if it has one, or else the stems' sum."""
        return np.sum([stem.audio for stem in self.stems], axis=0) if self.recorded is None else self.recorded

    def posed(self, task: Task, seed: int = 0) -> Posed:
        """Each mixture and seed has random numbers of its own. Rows share them, and so can be paired."""
        stems = np.array([stem.audio for stem in self.stems])
        return posed(task, stems, self.audio, self.score, [seed, *os.fsencode(self.name)])

    @property
    def identity(self) -> str:
        """Differs whenever its sound, its labels or its score do."""
        parts = [*(part for stem in self.stems for part in stem.voices), *self.score.parts]
        signals = [self.audio, [(stem.audio, stem.f0_hz) for stem in self.stems]]
        notes = [(part.onset_s, part.offset_s, part.pitch, dict(part.marks)) for part in parts]
        return fingerprint([signals, notes]) + repr([(part.instrument, part.voice) for part in parts])


def opening_of(piece: Piece, length_s: float) -> Piece:
    """The piece's first `length_s` seconds, or all of a shorter one."""

    def cut(stem: Stem) -> Stem:
        audio = stem.audio[: round(length_s * stem.grid.rate_hz)]
        f0_hz = stem.f0_hz[: stem.grid.frame_count(len(audio))]
        part, *lower = (voice.excerpt(0, length_s) for voice in stem.voices)
        return dataclasses.replace(stem, audio=audio, f0_hz=f0_hz, part=part, lower_voices=tuple(lower))

    mixture = None if piece.mixture is None else piece.mixture[: round(length_s * SAMPLE_RATE_HZ)]
    stems = tuple(map(cut, piece.stems))
    if silent := [number for number, stem in enumerate(stems, 1) if not len(stem.part.pitch)]:
        raise InputError(f"Stem {silent[0]} of {piece.name} has no note in its first {length_s:g} s.")
    return dataclasses.replace(piece, stems=stems, mixture=mixture)


def _subsets(piece: Piece, choices: Sequence[str]) -> list[tuple[int, ...]]:
    """Stem numbers, from "all", "solos", "duos", "trios" or a sum such as "1+3".

    A choice such as "29:1+3" is for that piece alone.
    """
    numbers = range(1, len(piece.stems) + 1)
    sizes = {"solos": 1, "duos": 2, "trios": 3, "all": len(piece.stems)}
    subsets: list[tuple[int, ...]] = []
    for owner, _, choice in (text.rpartition(":") for text in choices):
        if owner and selection_key(owner) not in piece.keys:
            continue
        if choice in sizes:
            subsets += itertools.combinations(numbers, sizes[choice])
        elif set(terms := choice.split("+")) <= set(map(str, numbers)) and len(set(terms)) == len(terms):
            subsets.append(tuple(map(int, terms)))
        else:
            raise InputError(
                f"{piece.folder} has stems 1 to {len(numbers)}, so {choice!r} cannot be mixed. "
                f"Give {', '.join(sizes)} or a sum such as 1+2."
            )
    return list(dict.fromkeys(subsets))


def _written_score(piece: Piece) -> Score | None:
    paths = sorted(path for path in piece.folder.glob("Sco_*") if path.suffix.lower() in _SCORE_SUFFIXES)
    if not paths:
        return None
    if (players := len(read_score(paths[0]).players)) != len(piece.stems):
        raise InputError(
            f"{paths[0]} has {players} players, but the piece has {len(piece.stems)} stems. "
            "Give it a track for each stem, in their order."
        )
    return read_score(paths[0], [stem.part.instrument for stem in piece.stems])


def mixtures_of(pieces: Sequence[Piece], stems: Sequence[str], score: str) -> tuple[list[Mixture], list[str]]:
    """The mixtures, and a word on each piece that is left out. `score` is "labelled" or "written"."""
    if score not in ("labelled", "written"):
        raise InputError(f"score cannot be {score!r}. Choose from: labelled, written.")
    owners = {selection_key(choice.rpartition(":")[0]) for choice in stems if ":" in choice}
    if unknown := owners.difference(*(piece.keys for piece in pieces)):
        raise InputError(f"--stems names the piece {min(unknown)!r}, which is not among those evaluated.")
    if twice := [name for name, count in collections.Counter(p.name for p in pieces).items() if count > 1]:
        raise InputError(f"Two pieces are named {twice[0]}. Rename one, or give each folder once.")
    mixtures = []
    notes = []
    for piece in pieces:
        given = (
            _written_score(piece) if score == "written" else Score(sum((s.voices for s in piece.stems), ()))
        )
        if given is None:
            notes.append(f"{piece.name} has no written score (Sco_*.mid), so it is left out.")
            continue
        for subset in _subsets(piece, stems):
            whole = len(subset) == len(piece.stems)
            name = piece.name if whole else f"{piece.name}, stems {'+'.join(map(str, subset))}"
            parts = tuple(given.parts[k] for number in subset for k in given.players[number - 1])
            chosen = tuple(piece.stems[number - 1] for number in subset)
            recorded = piece.mixture if whole else None
            mixtures.append(Mixture(name, piece.name, chosen, Score(parts, bars=given.bars), recorded))
    return mixtures, notes
