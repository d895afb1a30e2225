"""Every method on every mixture, each measurement kept so that a stopped run goes on."""

import dataclasses
import hashlib
import itertools
import json
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ddspmm_jax.core.config import with_assignments
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import atomic_file
from ddspmm_jax.core.instruments import slug
from ddspmm_jax.core.signals import Stem
from ddspmm_jax.evaluation import tables
from ddspmm_jax.evaluation.figure import draw_trajectories
from ddspmm_jax.evaluation.metrics import has_zimtohrli
from ddspmm_jax.evaluation.rows import ROWS, curves, measure
from ddspmm_jax.io.datasets.layout import selection_key
from ddspmm_jax.io.datasets.pieces import Piece
from ddspmm_jax.pipeline.settings import Settings
from ddspmm_jax.sources.ddsp.model import Model, fingerprint

_DRAWN = ("fit", "authors", "fast")


def _subsets(piece: Piece, choices: Sequence[str]) -> list[tuple[int, ...]]:
    """Stem numbers, from "all", "solos", "duos", "trios" or a sum such as "1+3".

    A choice such as "29:1+3" is for that piece alone.
    """
    numbers, sizes = (
        range(1, len(piece.stems) + 1),
        {"solos": 1, "duos": 2, "trios": 3, "all": len(piece.stems)},
    )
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


def _mixtures(
    piece: Piece, subsets: list[tuple[int, ...]]
) -> Iterator[tuple[str, np.ndarray, tuple[Stem, ...]]]:
    for subset in subsets:
        stems, whole = tuple(piece.stems[number - 1] for number in subset), len(subset) == len(piece.stems)
        name = piece.name if whole else f"{piece.name}, stems {'+'.join(map(str, subset))}"
        recorded = whole and piece.mixture is not None
        yield (
            name,
            np.asarray(piece.mixture) if recorded else np.sum([stem.audio for stem in stems], axis=0),
            stems,
        )


def row_of(method: str, assignments: Sequence[str]) -> tuple[str, Settings | None]:
    """A method such as "authors", or a variant of one such as "authors:guidance_weight=1"."""
    name, *own = method.split(":")
    if name not in ROWS and name != "guided":
        raise InputError(f"There is no method {name!r}. Choose from: {', '.join(ROWS)}.")
    title, settings = ROWS.get(name, ROWS["fast"])
    return " ".join([title, *own]), settings and with_assignments(settings, [*assignments, *own])


def evaluate(
    model: Model,
    pieces: list[Piece],
    methods: Sequence[str],
    out: Path,
    stems: Sequence[str] = ("all",),
    assignments: Sequence[str] = (),
    track: bool = False,
) -> str:
    """Writes the tables and figures to `out`, and returns the Markdown. `assignments` change every row."""
    rows, plan = (
        {method: row_of(method, assignments) for method in methods},
        [(p, _subsets(p, stems)) for p in pieces],
    )
    owners = {selection_key(choice.rpartition(":")[0]) for choice in stems if ":" in choice}
    if unknown := owners.difference(*(piece.keys for piece in pieces)):
        raise InputError(f"--stems names the piece {min(unknown)!r}, which is not among those evaluated.")
    if not rows or not any(subsets for _, subsets in plan):
        raise InputError("There is nothing to evaluate. Name a method, and stems that the pieces have.")
    (out / "figures").mkdir(parents=True, exist_ok=True)
    results: list[tables.Result] = []
    for name, mixture, sources in itertools.chain.from_iterable(_mixtures(*entry) for entry in plan):
        data = fingerprint(
            [mixture, [(s.audio, s.f0_hz, s.part.onset_s, s.part.offset_s, s.part.pitch) for s in sources]]
        )
        found = {}
        for method, (title, settings) in rows.items():
            inputs = (
                data,
                [s.part.instrument for s in sources],
                model.identity,
                settings and dataclasses.asdict(settings),
            )
            digest = hashlib.sha256(repr((inputs, track, has_zimtohrli())).encode()).hexdigest()[:16]
            path = out / "measurements" / f"{digest}.json"
            if not path.exists():
                print(f"{name}: {title}", file=sys.stderr)
                measured = measure(model, settings, mixture, sources, track)
                with atomic_file(path) as file:
                    file.write(json.dumps(measured).encode())
            found[method] = tables.Result(name, title, **json.loads(path.read_bytes()))
        results += found.values()
        shown = [found[method] for method in _DRAWN if method in found] or list(found.values())[-3:]
        truth, path = curves(sources[0].f0_hz, sources[0].audio), out / "figures" / f"{slug(name)}.png"
        draw_trajectories(
            f"{name}: {sources[0].part.instrument}", truth, {r.method: r.curves for r in shown}, path
        )

    markdown = tables.as_markdown(results)
    if not has_zimtohrli():
        markdown += (
            '\nZimtohrli is left out. To add its column, run `pip install ".[zimtohrli]"` in the project.\n'
        )
    files = {
        "table.md": markdown,
        "table.tex": tables.as_latex(results),
        "segments.csv": tables.as_csv(results),
    }
    for filename, text in files.items():
        with atomic_file(out / filename) as file:
            file.write(text.encode())
    return markdown
