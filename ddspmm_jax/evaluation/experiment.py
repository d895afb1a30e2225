"""Every method on every mixture, each measurement kept so that a stopped run goes on."""

import dataclasses
import hashlib
import json
import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ddspmm_jax.core import VERSION
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import atomic_file, save_json, user_path
from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.core.instruments import slug
from ddspmm_jax.dsp.tracking import track_f0
from ddspmm_jax.evaluation import TABLE, figure, tables
from ddspmm_jax.evaluation.measuring import Measures, curves, measure
from ddspmm_jax.evaluation.metrics import has_zimtohrli
from ddspmm_jax.evaluation.mixtures import Mixture, mixtures_of
from ddspmm_jax.evaluation.pooling import Result, grouped
from ddspmm_jax.evaluation.rows import Row, reference_of, rows_of
from ddspmm_jax.io.datasets.pieces import read_pieces
from ddspmm_jax.io.models import load_model
from ddspmm_jax.pipeline.run import ModelLike, model_for
from ddspmm_jax.runtime.hosts import ALONE, Host, share_out
from ddspmm_jax.runtime.precision import matmul_precision
from ddspmm_jax.runtime.provenance import provenance
from ddspmm_jax.sources.ddsp.model import Model

_DRAWN = ("fit", "authors", "fast")


def _results(
    models: Mapping[str, Model],
    mixtures: list[Mixture],
    rows: list[Row],
    measures: Measures,
    out: Path,
    host: Host,
) -> list[Result]:
    runs, shared = [], (measures, has_zimtohrli(), matmul_precision())
    digests = {name: model.digest for name, model in models.items()}
    for mixture in mixtures:
        inputs = mixture.identity, shared
        for row in rows:
            for config in row.configs:
                facts = inputs, digests[row.model], config.identity if config else provenance([])
                digest = hashlib.sha256(repr(facts).encode())
                runs.append((f"{digest.hexdigest()[:16]}.json", (mixture, row, config)))
    tasks = dict(runs)
    for name in share_out(list(tasks), out / ".locks", host, lambda name: (out / name).exists()):
        mixture, row, config = tasks[name]
        print(f"{mixture.name}: {row.title}", file=sys.stderr)
        measured = measure(models[row.model], config, mixture, measures)
        save_json(out / name, measured)
    return [
        Result(mixture.name, row.title, piece=mixture.piece, **json.loads((out / name).read_bytes()))
        for name, (mixture, row, _) in runs
    ]


def _record(arguments: dict[str, Any], models: Mapping[str, Model], rows: list[Row]) -> str:
    """What was asked for, and each row's settings and model, as JSON."""
    described = {
        name: model.identity | {"digest": model.digest, "preset": dataclasses.asdict(model.preset)}
        for name, model in models.items()
    }
    content = {
        "version": VERSION,
        "arguments": arguments,
        "rows": {
            row.title: {"settings": row.configs[0] and row.configs[0].record, "model": described[row.model]}
            for row in rows
        },
    }
    return json.dumps(content, indent=2, default=str) + "\n"


def _draw_trajectories(mixture: Mixture, rows: list[Row], results: list[Result], folder: Path) -> None:
    shown = ([row for row in rows if row.method.partition(":")[0] in _DRAWN] or rows)[-3:]
    first = mixture.stems[0]
    found = grouped(results, "method")
    figure.draw_trajectories(
        f"{mixture.name}: {first.part.instrument}",
        curves(first.f0_hz, first.audio),
        {row.title: found[row.title][0].curves for row in shown},
        folder / f"{slug(mixture.name)}.png",
    )


def evaluate(
    data: str | os.PathLike | Sequence[str | os.PathLike],
    out: str | os.PathLike,
    *,
    pieces: Sequence[str] = (),
    methods: Sequence[Any] = TABLE,
    stems: Sequence[str] = ("all",),
    score: str = "labelled",
    seeds: int = 1,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    reference: str | None = None,
    model: ModelLike = None,
    pyin: bool = False,
    tracker: str | None = None,
    mean_db: bool = False,
    host: Host = ALONE,
    **settings: Any,
) -> str:
    """`ddspmm evaluate`: writes tables and figures to `out`, and returns the Markdown.

    `methods` may hold values as well as texts, and `settings` change every row. A row such as
    "fast:model=runs/mine" has a model of its own, in place of `model`.
    """
    if tracker:  # a wrong name or a missing extra shows now, and not after the first long run
        track_f0(np.zeros(SAMPLE_RATE_HZ // 4), tracker, low_hz=200, high_hz=400)
    settings = {"align": "auto" if score == "written" else "never"} | settings
    rows, out = rows_of(methods, settings, sweep or {}, seeds), user_path(out)
    sources = {row.model: row.model or model for row in rows}
    models = {name: x if isinstance(x, Model) else load_model(x) for name, x in sources.items()}
    for row in rows:  # a model that does not suit its row is refused now, and not after the rows before it
        if config := row.configs[0]:
            model_for(config, models[row.model])
    mixtures, notes = mixtures_of(read_pieces(data, only=pieces), stems, score)
    notes += dict.fromkeys(
        text for row in rows for config in row.configs if config for text in config.warnings
    )
    print(*(f"ddspmm: warning: {text}\n" for text in notes), sep="", end="", file=sys.stderr)
    if not rows or not mixtures:
        raise InputError("There is nothing to evaluate. Name a method, and stems that the pieces have.")
    base = reference_of(rows, reference)
    (out / "figures").mkdir(parents=True, exist_ok=True)
    measures = Measures(pyin, tracker, mean_db)
    results = _results(models, mixtures, rows, measures, out / "measurements", host)

    markdown = "\n".join([tables.as_markdown(results), *notes, f"ddspmm-jax {VERSION}\n"])
    if not has_zimtohrli():
        markdown += (
            '\nZimtohrli is left out. To add its column, run `pip install ".[zimtohrli]"` in the project.\n'
        )
    frontier, losses = tables.frontier(rows, results), tables.losses(rows, results)
    arguments = {
        "data": data,
        "pieces": pieces,
        "methods": list(dict.fromkeys(row.method for row in rows)),
        "stems": stems,
        "score": score,
        "seeds": seeds,
        "sweep": sweep,
        "reference": reference,
        "model": model.digest if isinstance(model, Model) else model,
        "set": settings,
    }
    files = {
        "experiment.json": _record(arguments | measures._asdict(), models, rows),
        "table.md": markdown,
        "table.tex": tables.as_latex(results),
    }
    for filename, text in files.items():
        with atomic_file(out / filename) as file:
            file.write(text.encode())
    sheets = tables.segments(results), frontier, tables.comparisons(rows, results, base), losses
    for name, sheet in zip(("segments", "frontier", "comparisons", "losses"), sheets, strict=True):
        tables.write_csv(out / f"{name}.csv", sheet)
    for mixture in mixtures:
        _draw_trajectories(mixture, rows, grouped(results, "mixture")[mixture.name], out / "figures")
    figure.draw_frontier(frontier, out / "frontier.png")
    figure.draw_losses(losses, out / "losses.png")
    return markdown
