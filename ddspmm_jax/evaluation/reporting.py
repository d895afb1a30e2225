"""An experiment's results as files."""

from collections.abc import Sequence
from pathlib import Path

from ddspmm_jax.core.instruments import slug
from ddspmm_jax.evaluation import figure, sheets
from ddspmm_jax.evaluation.measuring import curves
from ddspmm_jax.evaluation.pooling import Result, grouped
from ddspmm_jax.evaluation.rows import Row
from ddspmm_jax.evaluation.trials import Trial

_DRAWN = ("fit", "authors", "fast", "fast_long")


def write_sheets(out: Path, rows: Sequence[Row], results: list[Result], reference: Row) -> None:
    """The CSV files, and their figures, which call the rows as the tables do."""
    drawn = {"frontier": sheets.frontier, "losses": sheets.losses, "ranks": sheets.ranks}
    sheets.write_csv(out / "segments.csv", sheets.segments(results))
    sheets.write_csv(out / "comparisons.csv", sheets.comparisons(rows, results, reference))
    titles = {row.method: row.title.removesuffix(row.setting).strip() for row in rows}
    titled = []
    for name, sheet in drawn.items():
        header, lines = sheet(rows, results)
        sheets.write_csv(out / f"{name}.csv", (header, lines))
        titled.append((header, [[titles[method], *cells] for method, *cells in lines]))
    frontier, losses, ranks = titled
    first, *others = grouped(results, "task")
    figure.draw_frontier(sheets.of_task(frontier, first), out / "frontier.png")
    figure.draw_losses(sheets.of_task(losses, first), out / "losses.png")
    for task in others:
        figure.draw_frontier(sheets.of_task(frontier, task), out / f"frontier_{slug(task)}.png")
    if ranks[1]:
        figure.draw_ranks(ranks, out / "ranks.png")


def draw_trajectories(folder: Path, trial: Trial, rows: Sequence[Row], results: list[Result]) -> None:
    """The paper's figure: the first player's true curves beside those of up to three rows."""
    shown = ([row for row in rows if row.method.partition(":")[0] in _DRAWN] or rows)[-3:]
    ((name, _),) = trial.mixtures
    stem = trial.first_player
    found = grouped([x for x in results if (x.task, x.mixture) == (trial.task, name)], "method")
    folder.mkdir(exist_ok=True)
    figure.draw_trajectories(
        f"{trial.title}: {stem.part.instrument}",
        curves(stem.f0_hz, stem.audio),
        {row.title: found[row.title][0].curves for row in shown if not found[row.title][0].failure},
        folder / f"{slug(trial.title)}.png",
    )
