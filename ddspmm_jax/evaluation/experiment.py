"""Every method on every mixture, each measurement kept so that a stopped run goes on."""

import hashlib
import itertools
import json
import os
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ddspmm_jax.core import VERSION
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import atomic_file, user_path
from ddspmm_jax.core.instruments import slug
from ddspmm_jax.core.signals import Stem
from ddspmm_jax.evaluation import TABLE, tables
from ddspmm_jax.evaluation.figure import draw_trajectories
from ddspmm_jax.evaluation.metrics import has_zimtohrli
from ddspmm_jax.evaluation.rows import curves, measure, row_of
from ddspmm_jax.io.datasets.layout import selection_key
from ddspmm_jax.io.datasets.pieces import Piece, read_pieces
from ddspmm_jax.io.models import load_model
from ddspmm_jax.pipeline.run import ModelLike
from ddspmm_jax.runtime.provenance import provenance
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


def evaluate(
    data: str | os.PathLike,
    out: str | os.PathLike,
    *,
    pieces: Sequence[str] = (),
    methods: Sequence[Any] = TABLE,
    stems: Sequence[str] = ("all",),
    model: ModelLike = None,
    pyin: bool = False,
    **settings: Any,
) -> str:
    """`ddspmm evaluate`: writes tables and figures to `out`, and returns the Markdown.

    `methods` may hold values as well as texts, and `settings` change every row.
    """
    rows, out = {method: row_of(method, settings) for method in methods}, user_path(out)
    model, chosen = model if isinstance(model, Model) else load_model(model), read_pieces(data, only=pieces)
    work = [(piece, _subsets(piece, stems)) for piece in chosen]
    notes = list(dict.fromkeys(text for _, plan in rows.values() if plan for text in plan.warnings))
    print(*(f"ddspmm: warning: {text}\n" for text in notes), sep="", end="", file=sys.stderr)
    owners = {selection_key(choice.rpartition(":")[0]) for choice in stems if ":" in choice}
    if unknown := owners.difference(*(piece.keys for piece in chosen)):
        raise InputError(f"--stems names the piece {min(unknown)!r}, which is not among those evaluated.")
    if not rows or not any(subsets for _, subsets in work):
        raise InputError("There is nothing to evaluate. Name a method, and stems that the pieces have.")
    (out / "figures").mkdir(parents=True, exist_ok=True)
    results: list[tables.Result] = []
    for name, mixture, sources in itertools.chain.from_iterable(_mixtures(*entry) for entry in work):
        signals = fingerprint(
            [mixture, [(s.audio, s.f0_hz, s.part.onset_s, s.part.offset_s, s.part.pitch) for s in sources]]
        )
        found = {}
        for method, (title, plan) in rows.items():
            code = plan.identity if plan else provenance([])
            inputs = signals, [s.part.instrument for s in sources], model.identity, code
            digest = hashlib.sha256(repr((inputs, pyin, has_zimtohrli())).encode()).hexdigest()[:16]
            path = out / "measurements" / f"{digest}.json"
            if not path.exists():
                print(f"{name}: {title}", file=sys.stderr)
                measured = measure(model, plan, mixture, sources, pyin)
                with atomic_file(path) as file:
                    file.write(json.dumps(measured).encode())
            found[method] = tables.Result(name, title, **json.loads(path.read_bytes()))
        results += found.values()
        shown = [found[method] for method in _DRAWN if method in found] or list(found.values())[-3:]
        truth, path = curves(sources[0].f0_hz, sources[0].audio), out / "figures" / f"{slug(name)}.png"
        draw_trajectories(
            f"{name}: {sources[0].part.instrument}", truth, {r.method: r.curves for r in shown}, path
        )

    markdown = "\n".join([tables.as_markdown(results), *notes, f"ddspmm-jax {VERSION}\n"])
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
