"""`ddspmm evaluate` and `dm.evaluate`: from their arguments to rows, trials and reports."""

import dataclasses
import json
import os
import sys
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ddspmm_jax.core import VERSION
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import save_text, user_path
from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.dsp.tracking import track_f0
from ddspmm_jax.evaluation import SUITE_SAMPLES, SUITE_TABLE, TABLE, reporting, tables
from ddspmm_jax.evaluation.measuring import Measures
from ddspmm_jax.evaluation.metrics import has_zimtohrli
from ddspmm_jax.evaluation.mixtures import mixtures_of, opening_of
from ddspmm_jax.evaluation.rows import Row, reference_of, rows_of, warnings_of
from ddspmm_jax.evaluation.running import Measurements
from ddspmm_jax.evaluation.samples import StoredSamples
from ddspmm_jax.evaluation.suite import VERSION as SUITE_VERSION
from ddspmm_jax.evaluation.tasks import SUITE_TASKS, Task, tasks_of
from ddspmm_jax.evaluation.trials import Trial, check_for_suite, mixture_trials, suite_trials
from ddspmm_jax.io.datasets.pieces import read_pieces
from ddspmm_jax.jobs.hosts import ALONE, Host
from ddspmm_jax.model.model import Model
from ddspmm_jax.pipeline.driver import ModelLike, loaded, model_for


class _Data(NamedTuple):
    """What the rows are measured on, and by which further measures."""

    data: Any
    suite: str | None
    tasks: dict[str, Task]
    pieces: Sequence[str]
    stems: Sequence[str]
    score: str
    first_s: float | None
    measures: Measures

    def check(self) -> None:
        """Refuses what does not go together, before anything long is run."""
        if bool(self.data) == bool(self.suite):
            raise InputError("Give either --data, a folder of pieces with stems, or --suite=synthetic.")
        selects = self.pieces or list(self.stems) != ["all"] or self.score != "labelled"
        if self.suite and (selects or any(self.measures)):
            raise InputError(
                "--pieces, --stems, --score, --pyin, --tracker and --mean_db are for --data, not a suite."
            )
        if self.first_s is not None and (self.suite or not 0 < self.first_s < np.inf):
            raise InputError("--first_s takes a length above 0, and is for --data.")
        for name, task in self.tasks.items():
            if task.known and type(task).operator is Task.operator:
                raise InputError(f"The task {name} has no operator that the methods could know.")
        if self.measures.tracker:  # its name may be wrong, or its extra missing
            track_f0(np.zeros(SAMPLE_RATE_HZ // 4), self.measures.tracker, low_hz=200, high_hz=400)

    def settings(self) -> dict[str, Any]:
        """Those that every row has by default."""
        align = {"align": "auto" if self.score == "written" else "never"}
        return align | {"samples": SUITE_SAMPLES, "likelihood": "normalized"} if self.suite else dict(align)

    def trials(self) -> tuple[list[Trial], list[str]]:
        """The trials, and a word on each piece that is left out."""
        if self.suite:
            return suite_trials(self.suite, self.tasks), []
        pieces = read_pieces(self.data, only=self.pieces)
        if self.first_s:
            pieces = [opening_of(piece, self.first_s) for piece in pieces]
        mixtures, notes = mixtures_of(pieces, self.stems, self.score)
        return list(mixture_trials(mixtures, self.tasks, self.measures)), notes

    def last_notes(self) -> list[str]:
        """The versions, and whether a column is missing."""
        if self.suite:
            return [f"ddspmm-jax {VERSION}, suite {self.suite}, version {SUITE_VERSION}\n"]
        hint = 'Zimtohrli is left out. To add its column, run `pip install ".[zimtohrli]"` in the project.\n'
        return [f"ddspmm-jax {VERSION}\n", *([] if has_zimtohrli() else [hint])]


def _models(rows: list[Row], model: ModelLike, suite: bool) -> dict[str, Model]:
    """By the rows' names for them. One that does not suit its row is refused before any row is run."""
    models = {name: loaded(name or model) for name in dict.fromkeys(row.model for row in rows)}
    for row in rows:
        if suite:
            check_for_suite(row, models[row.model])
        elif row.configs[0] and isinstance(row.configs[0].method, StoredSamples):
            raise InputError(
                f"{row.method} holds samples of a suite's problems. Give --suite in place of --data."
            )
        if config := row.configs[0]:
            model_for(config, models[row.model])
    return models


def _record(arguments: dict[str, Any], data: _Data, models: Mapping[str, Model], rows: list[Row]) -> str:
    """What was asked for, and each row's settings and model, as JSON."""
    asked = data._asdict() | data.measures._asdict() | arguments
    asked |= {"tasks": list(data.tasks), "methods": list(dict.fromkeys(row.method for row in rows))}
    del asked["measures"]
    if isinstance(asked["model"], Model):
        asked["model"] = asked["model"].digest
    described = {
        name: model.identity | {"digest": model.digest, "preset": dataclasses.asdict(model.preset)}
        for name, model in models.items()
    }
    of_rows = {
        row.title: {"settings": row.configs[0] and row.configs[0].record, "model": described[row.model]}
        for row in rows
    }
    return json.dumps({"version": VERSION, "arguments": asked, "rows": of_rows}, indent=2, default=str) + "\n"


def _run(data: _Data, rows: list[Row], arguments: dict[str, Any], out: Any, host: Host) -> str:
    if out is None:
        raise InputError("Give --out, a folder for the tables and figures.")
    out = user_path(out)
    tables.check_columns(columns := arguments["columns"])
    models = _models(rows, arguments["model"], bool(data.suite))
    trials, notes = data.trials()
    notes += warnings_of(rows, arguments["set"])
    print(*(f"ddspmm: warning: {text}\n" for text in notes), sep="", end="", file=sys.stderr)
    if not rows or not trials:
        raise InputError(
            "There is nothing to evaluate. Name a method, a task, and stems that the pieces have."
        )
    reference = reference_of(rows, arguments["reference"])
    results = Measurements(models, trials, rows, out).complete(host)

    notes += [*tables.failures(results), *data.last_notes()]
    board = tables.by_task(results, columns)
    table = board if data.suite else tables.by_mixture(results, columns)
    texts = {
        "experiment.json": _record(arguments, data, models, rows),
        "table.md": "\n".join([tables.as_markdown(table, bold=bool(data.suite)), *notes]),
        "table.tex": tables.as_latex(table),
        "leaderboard.md": "\n".join([tables.as_markdown(board, bold=True), *notes]),
        "leaderboard.tex": tables.as_latex(board),
    }
    for filename, text in texts.items():
        save_text(out / filename, text)
    reporting.write_sheets(out, rows, results, reference)
    for trial in [] if data.suite else trials:
        reporting.draw_trajectories(out / "figures", trial, rows, results)
    return texts["leaderboard.md" if len(data.tasks) > 1 else "table.md"]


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

    The keywords are that command's flags, and `settings` change every row. `methods` and `tasks` may hold
    values as well as texts.
    """
    tasks = (list(SUITE_TASKS) if suite else ["mixture"]) if tasks is None else tasks
    chosen = _Data(
        data, suite, tasks_of(tasks), pieces, stems, score, first_s, Measures(pyin, tracker, mean_db)
    )
    chosen.check()
    methods = (SUITE_TABLE if suite else TABLE) if methods is None else methods
    rows = rows_of(methods, chosen.settings() | settings, sweep or {}, seeds, names, bool(suite))
    arguments = dict(
        columns=columns, seeds=seeds, sweep=sweep, reference=reference, model=model, set=settings
    )
    return _run(chosen, rows, arguments, out, host)
