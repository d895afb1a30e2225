"""Every method on every mixture, each measurement kept so that a stopped run goes on."""

import contextlib
import dataclasses
import hashlib
import itertools
import json
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ddspmm_jax.core import VERSION
from ddspmm_jax.core.errors import EstimateDiverged, InputError
from ddspmm_jax.core.files import save_json, user_path
from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.dsp.tracking import track_f0
from ddspmm_jax.evaluation import SUITE_SAMPLES, SUITE_TABLE, TABLE, listening, reporting, tables
from ddspmm_jax.evaluation.measuring import Measures, failure
from ddspmm_jax.evaluation.metrics import has_zimtohrli
from ddspmm_jax.evaluation.mixtures import mixtures_of, opening_of
from ddspmm_jax.evaluation.pooling import Result
from ddspmm_jax.evaluation.rows import Row, reference_of, rows_of
from ddspmm_jax.evaluation.suite import VERSION as SUITE_VERSION
from ddspmm_jax.evaluation.tasks import TASKS, tasks_of
from ddspmm_jax.evaluation.trials import Trial, check_for_suite, mixture_trials, suite_trials
from ddspmm_jax.io.datasets.pieces import read_pieces
from ddspmm_jax.io.models import load_model
from ddspmm_jax.io.results.estimate import Estimate
from ddspmm_jax.pipeline.phases import Prepared, prepare
from ddspmm_jax.pipeline.run import ModelLike, model_for, refiner_for
from ddspmm_jax.pipeline.stream import stream_estimates
from ddspmm_jax.runtime.hosts import ALONE, Host, SharedTasks
from ddspmm_jax.runtime.precision import matmul_precision
from ddspmm_jax.runtime.provenance import provenance
from ddspmm_jax.sources.ddsp.model import Model


def _results(
    models: Mapping[str, Model], trials: list[Trial], rows: list[Row], out: Path, host: Host
) -> list[Result]:
    """Also writes the listening examples, of each task's first trial."""
    runs, shared, kept = [], (has_zimtohrli(), matmul_precision()), out / "measurements"
    digests, firsts = {name: model.digest for name, model in models.items()}, dict[str, Trial]()
    sounds: dict[str, dict[str, str]] = {}
    for trial in trials:
        for row in rows:
            for config in row.configs:
                facts = (
                    trial.identity,
                    shared,
                    digests[row.model],
                    config.identity if config else provenance([]),
                )
                runs.append((hashlib.sha256(repr(facts).encode()).hexdigest()[:16], (trial, row, config)))
                if firsts.setdefault(trial.task, trial) is trial:
                    sounds.setdefault(trial.task, {}).setdefault(row.title, runs[-1][0])
    work, wanted = dict(runs), {name for own in sounds.values() for name in own.values()}

    def sound(name: str) -> Path:
        return out / "listening" / f"{name}.wav"

    def measured(name: str) -> list[dict[str, Any]]:
        return json.loads((kept / f"{name}.json").read_bytes())

    def is_done(name: str) -> bool:
        if not (kept / f"{name}.json").exists():
            return False
        return name not in wanted or sound(name).exists() or "failure" in measured(name)[0]

    sound("").parent.mkdir(parents=True, exist_ok=True)

    def measure(name: str, *found: Estimate | Exception) -> None:
        trial, row, config = work[name]
        if config and found and isinstance(found[0], EstimateDiverged):
            fields, example = [failure(str(found[0]), config.sampling.seed)], None
        elif found and isinstance(found[0], Exception):
            raise found[0]
        else:
            fields, example = trial.measure(models[row.model], config, *found)
        if name in wanted and example is not None:
            listening.write_example(sound(name), example)
        save_json(kept / f"{name}.json", fields)
        tasks.release(name)

    def announced(name: str) -> str:
        sys.stderr.write(f"{work[name][0].title}: {work[name][1].title}\n")
        return name

    def run_row(names: Iterator[str]) -> None:
        """Trials of one row and seed. Those of recordings share batches."""
        trial, row, config = work[first := next(names)]
        names = map(announced, itertools.chain([first], names))
        if config is None or trial.inputs is None:
            for name in names:
                measure(name)
            return
        model = model_for(config, models[row.model])

        def begin(name: str) -> Prepared:
            return prepare(config, model, *work[name][0].inputs(config.sampling.seed))

        list(stream_estimates(model, refiner_for(config, models[row.model]), names, begin, measure))

    places = {(id(row), id(config)): k for k, (_, row, config) in enumerate(work.values())}
    place = {name: places[id(row), id(config)] for name, (_, row, config) in work.items()}
    by_row = sorted(work, key=place.__getitem__)
    with contextlib.closing(SharedTasks(by_row, kept / ".locks", host, is_done)) as tasks:
        for turn in tasks.turns():
            for _, names in itertools.groupby(turn, place.__getitem__):
                run_row(names)

    sections = {}
    first_seed = next((config.sampling.seed for row in rows for config in row.configs if config), 0)
    for number, trial in enumerate(firsts.values(), 1):
        given = {"the mixture": sound(f"{number}_mixture"), "the truth": sound(f"{number}_truth")}
        for path, audio in zip(
            given.values(), (trial.heard(first_seed), trial.first_player.audio), strict=True
        ):
            listening.write_example(path, audio)
        heading = f"{trial.task}: the {trial.first_player.part.instrument} of {trial.mixtures[0][0]}"
        found = {title: sound(name) for title, name in sounds[trial.task].items() if sound(name).exists()}
        sections[heading] = given | found
    listening.write_page(out / "listening.html", sections)
    return [
        Result(mixture, row.title, piece=piece, task=trial.task, **fields)
        for name, (trial, row, _) in runs
        for (mixture, piece), fields in zip(trial.mixtures, measured(name), strict=True)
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


def evaluate(
    data: str | os.PathLike | Sequence[str | os.PathLike] | None = None,
    out: str | os.PathLike | None = None,
    *,
    suite: str | None = None,
    tasks: Sequence[Any] | None = None,
    pieces: Sequence[str] = (),
    methods: Sequence[Any] | None = None,
    names: Sequence[str] = (),
    columns: Sequence[str] = (),
    stems: Sequence[str] = ("all",),
    score: str = "labelled",
    first_s: float | None = None,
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
    """`ddspmm evaluate`: writes tables and figures of `data` or a `suite` to `out`. Returns the Markdown.

    `methods` and `tasks` may hold values as well as texts, and `settings` change every row. A row such as
    "fast:model=runs/mine" has a model of its own, in place of `model`.
    """
    if bool(data) == bool(suite) or out is None:
        raise InputError(
            "Give --out, and either --data, a folder of pieces with stems, or --suite=synthetic."
        )
    measures = Measures(pyin, tracker, mean_db)
    if suite and (pieces or list(stems) != ["all"] or score != "labelled" or any(measures)):
        raise InputError(
            "--pieces, --stems, --score, --pyin, --tracker and --mean_db are for --data, not a suite."
        )
    if first_s is not None and (suite or score == "written" or not 0 < first_s < np.inf):
        raise InputError("--first_s takes a length above 0, and is for --data with its labelled notes.")
    if tracker:  # a wrong name or a missing extra shows now, and not after the first long run
        track_f0(np.zeros(SAMPLE_RATE_HZ // 4), tracker, low_hz=200, high_hz=400)
    tables.check_columns(columns)
    chosen = tasks_of((list(TASKS) if suite else ["mixture"]) if tasks is None else tasks)
    usual: dict[str, Any] = {"align": "auto" if score == "written" else "never"}
    usual |= {"samples": SUITE_SAMPLES, "likelihood": "normalized"} if suite else {}
    methods, settings = (SUITE_TABLE if suite else TABLE) if methods is None else methods, usual | settings
    rows, out = rows_of(methods, settings, sweep or {}, seeds, names, bool(suite)), user_path(out)
    sources = {row.model: row.model or model for row in rows}
    models = {name: x if isinstance(x, Model) else load_model(x) for name, x in sources.items()}
    for row in rows:  # a model that does not suit its row is refused now, and not after the rows before it
        if suite:
            check_for_suite(row, models[row.model])
        if config := row.configs[0]:
            model_for(config, models[row.model])
    recorded = read_pieces(data, only=pieces) if data else []
    if first_s:
        recorded = [opening_of(piece, first_s) for piece in recorded]
    mixtures, notes = mixtures_of(recorded, stems, score)
    notes += dict.fromkeys(
        text for row in rows for config in row.configs if config for text in config.warnings
    )
    print(*(f"ddspmm: warning: {text}\n" for text in notes), sep="", end="", file=sys.stderr)
    if not rows or not chosen or not (suite or mixtures):
        raise InputError(
            "There is nothing to evaluate. Name a method, a task, and stems that the pieces have."
        )
    base = reference_of(rows, reference)
    trials = list(suite_trials(suite, chosen) if suite else mixture_trials(mixtures, chosen, measures))
    results = _results(models, trials, rows, out, host)

    notes += tables.failures(results)
    notes.append(f"ddspmm-jax {VERSION}" + (f", suite {suite}, version {SUITE_VERSION}\n" if suite else "\n"))
    if not (suite or has_zimtohrli()):
        notes.append(
            'Zimtohrli is left out. To add its column, run `pip install ".[zimtohrli]"` in the project.\n'
        )
    board = tables.by_task(results, columns)
    table = board if suite else tables.by_mixture(results, columns)
    arguments = {
        "data": data,
        "suite": suite,
        "tasks": list(chosen),
        "pieces": pieces,
        "methods": list(dict.fromkeys(row.method for row in rows)),
        "stems": stems,
        "score": score,
        "first_s": first_s,
        "seeds": seeds,
        "sweep": sweep,
        "reference": reference,
        "model": model.digest if isinstance(model, Model) else model,
        "set": settings,
    }
    texts = {
        "experiment.json": _record(arguments | measures._asdict(), models, rows),
        "table.md": "\n".join([tables.as_markdown(table, bold=bool(suite)), *notes]),
        "table.tex": tables.as_latex(table),
        "leaderboard.md": "\n".join([tables.as_markdown(board, bold=True), *notes]),
        "leaderboard.tex": tables.as_latex(board),
    }
    reporting.write_texts(out, texts)
    reporting.write_sheets(out, rows, results, base)
    for trial in [] if suite else trials:
        reporting.draw_trajectories(out / "figures", trial, rows, results)
    return texts["leaderboard.md" if len(chosen) > 1 else "table.md"]
