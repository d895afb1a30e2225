"""The stems that a run trains and validates on, prepared once and then read from a cache."""

import dataclasses
import hashlib
import logging
from pathlib import Path
from typing import Any

import numpy as np

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import load_arrays, save_arrays
from ddspmm_jax.core.grid import GRID, Grid
from ddspmm_jax.core.score import Part
from ddspmm_jax.core.signals import Stem
from ddspmm_jax.dsp.tracking import TRACKERS
from ddspmm_jax.io.datasets.pieces import collect, dataset_fingerprint, read_pieces
from ddspmm_jax.model.preset import Augmentation
from ddspmm_jax.training.augment import augmented, levelled
from ddspmm_jax.training.joining import joined

_PART_FIELDS = ("instrument", "onset_s", "offset_s", "pitch")
_STEM_FIELDS = ("audio", "f0_hz", "f0_source", "tuning_cents", "ensemble")


@dataclasses.dataclass(frozen=True)
class Corpus:
    """Which recordings to use. Pieces are named by number or composition, and belong to `folder`."""

    folder: str
    validation: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    instruments: tuple[str, ...] = ()  # empty keeps them all
    f0: str = TRACKERS[0]
    extra_folder: str = ""  # all of it trains
    extra_copies: int = 1
    f0_labels: bool = True  # if not, even labelled stems are tracked
    together: bool = False  # whether a piece's stems are augmented alike
    augmentation: Augmentation = Augmentation()  # noqa: RUF009 (it is frozen)


def _repeated(stems: list[Stem], count: int, tag: str) -> list[Stem]:
    """Each copy of an ensemble is an ensemble of its own."""
    return [
        dataclasses.replace(s, ensemble=s.ensemble and f"{tag} {k} {s.ensemble}")
        for k in range(count)
        for s in stems
    ]


def _prepare(corpus: Corpus, grid: Grid, copies: int, seed: int) -> tuple[list[Stem], list[Stem]]:
    # All is read before anything is refused, so that one message lists every faulty file.
    problems: list[str] = []

    def read(folder: str, **selection: Any) -> list[Stem]:
        pieces = []
        with collect(problems):
            options: dict = {
                "instruments": corpus.instruments,
                "f0": corpus.f0,
                "f0_labels": corpus.f0_labels,
            }
            pieces = read_pieces(folder, grid=grid, **options, **selection)
        samples = [piece.stems[0] for piece in pieces if piece.sample]
        played = [
            (stem, str(k)) for k, piece in enumerate(pieces) if not piece.sample for stem in piece.stems
        ]
        lines = [dataclasses.replace(stem, ensemble=piece) for stem, piece in played if stem.f0_hz.any()]
        return lines + joined(samples)

    training = read(corpus.folder, exclude=corpus.exclude + corpus.validation)
    validation = read(corpus.folder, only=corpus.validation) if corpus.validation else []
    extra = read(corpus.extra_folder) if corpus.extra_folder else []
    if problems:
        raise InputError("\n".join(dict.fromkeys(problems)))
    missing = set(corpus.instruments) - {stem.part.instrument for stem in training + extra}
    if missing or not training + extra:
        what = ", ".join(sorted(missing)) or "stem"
        raise InputError(f"{corpus.folder}: no {what} is left to train on. Check the pieces and instruments.")
    repeated = _repeated(training, copies or 1, "data") + _repeated(extra, corpus.extra_copies, "extra")
    if not (copies and corpus.augmentation.own_tuning):
        # As in the paper, the residuals are then from A440, not from each player's own tuning.
        repeated = [dataclasses.replace(stem, tuning_cents=0.0) for stem in repeated]
        validation = [dataclasses.replace(stem, tuning_cents=0.0) for stem in validation]
    if not copies:
        return repeated, validation
    rng = np.random.default_rng(seed)
    training = [augmented(rng, stem, corpus.augmentation, corpus.together) for stem in repeated]
    return training, [levelled(stem) for stem in validation]


def _pack(stems: list[Stem], group: str) -> dict[str, np.ndarray]:
    return {
        f"{group}/{number}/{field}": getattr(owner, field)
        for number, stem in enumerate(stems)
        for owner, fields in ((stem, _STEM_FIELDS), (stem.part, _PART_FIELDS))
        for field in fields
    }


def _unpack(arrays: dict[str, np.ndarray], group: str, grid: Grid) -> list[Stem]:
    def values(number: int, fields: tuple[str, ...]) -> dict:
        found = {field: arrays[f"{group}/{number}/{field}"] for field in fields}
        return {field: value if value.ndim else value.item() for field, value in found.items()}

    count = sum(name.startswith(group) and name.endswith("/audio") for name in arrays)
    return [
        Stem(part=Part("", **values(n, _PART_FIELDS)), **values(n, _STEM_FIELDS), grid=grid)
        for n in range(count)
    ]


def load_corpus(
    corpus: Corpus, copies: int, seed: int, cache: Path, grid: Grid = GRID
) -> tuple[list[Stem], list[Stem]]:
    """Training and validation stems. There may be none of the latter."""
    files = [dataset_fingerprint(folder) for folder in (corpus.folder, corpus.extra_folder) if folder]
    path = (
        cache / f"{hashlib.sha256(repr((corpus, grid, copies, seed, files)).encode()).hexdigest()[:16]}.npz"
    )
    if not path.exists():
        training, validation = _prepare(corpus, grid, copies, seed)
        save_arrays(path, _pack(training, "training") | _pack(validation, "validation"))
    arrays = load_arrays(path)
    training, validation = (_unpack(arrays, group, grid) for group in ("training", "validation"))
    if corpus.validation and not validation:
        logging.getLogger(__name__).warning("No stem of --validation is left, so nothing is validated.")
    return training, validation
