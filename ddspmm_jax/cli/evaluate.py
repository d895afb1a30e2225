"""Prints a table of methods, on pieces with stems or a suite. After any stop, the same command goes on."""

from absl import flags

from ddspmm_jax.cli import paper
from ddspmm_jax.cli.hosts import define_hosts, join_hosts
from ddspmm_jax.core.config import assignments
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.dsp.tracking import TRACKERS
from ddspmm_jax.evaluation import SUITE_SAMPLES, SUITE_TABLE, TABLE


def _define_data(values: flags.FlagValues) -> None:
    flags.DEFINE_multi_string("data", None, "A folder of pieces in URMP's layout, or one piece.", values)
    suites = ["synthetic", "synthetic_full"]
    flags.DEFINE_enum("suite", None, suites, "In place of --data: duets with a known posterior.", values)
    flags.DEFINE_list(
        "tasks",
        None,
        "What is done to the data: mixture (the default), unison, gap, clip, lowpass, noise, wrong_notes, "
        "room:responses=FOLDER, the dotted path of an operator or a task, or a variant such as "
        "gap:length_s=1:known=true. By default a suite has the first six, and linear.",
        values,
    )
    flags.DEFINE_list("pieces", [], "Only these, by number or composition.", values)
    flags.DEFINE_list(
        "stems",
        "all",
        "What to mix: all, solos, duos, trios, or sums such as 1+3. 29:1+3 is for one piece.",
        values,
    )
    flags.DEFINE_enum(
        "score",
        "labelled",
        ["labelled", "written"],
        "What the methods are given: the labelled notes, or each piece's Sco_*.mid, which is then aligned.",
        values,
    )
    flags.DEFINE_float("first_s", None, "Only so many seconds of each piece.", flag_values=values)


def define(values: flags.FlagValues) -> None:
    """Adds this command's flags to `values`."""
    _define_data(values)
    flags.DEFINE_string("out", None, "Folder for the tables and figures.", values, required=True)
    flags.DEFINE_list(
        "methods",
        None,
        "The rows: names, dotted paths, or variants such as fast:steps=10 and fast:model=runs/mine. "
        f"By default {', '.join(TABLE)}; for a suite, {', '.join(SUITE_TABLE)}.",
        values,
    )
    flags.DEFINE_list("names", [], "What the tables call the methods, one for each.", values)
    flags.DEFINE_list("columns", [], "The tables' columns, named as in the CSV files.", values)
    flags.DEFINE_integer(
        "samples", None, f"For each segment: 1, or {SUITE_SAMPLES} for a suite.", 1, None, values
    )
    flags.DEFINE_integer("seeds", 1, "Repeats each row with this many seeds.", 1, None, values)
    flags.DEFINE_multi_string("sweep", [], "A row for each value of a setting, as in steps=5,10,20.", values)
    flags.DEFINE_string("reference", None, "The row to compare with. By default the first.", values)
    flags.DEFINE_string("model", None, "A folder, hf://OWNER/NAME, shipped or shipped_paper.", values)
    flags.DEFINE_integer("steps", None, "Overrides every method's own count.", 1, None, values)
    flags.DEFINE_multi_string("set", [], "Changes a setting in every row, as in room=false.", values)
    flags.DEFINE_bool("pyin", False, "Also track F0 from the synthesized audio, against the labels.", values)
    flags.DEFINE_enum(
        "tracker", None, TRACKERS, "Also track F0 from both signals, as the paper does.", values
    )
    flags.DEFINE_bool(
        "mean_db", False, "Also compare the paper preset's own loudness of both signals.", values
    )
    paper.define_paper(values, __name__)
    define_hosts(values, __name__)


def run(values: flags.FlagValues) -> None:
    """Measures the rows and prints their table."""
    from ddspmm_jax.evaluation.experiment import evaluate
    from ddspmm_jax.runtime.compiling import use_compilation_cache

    host = join_hosts(values)
    use_compilation_cache()
    names: tuple[str, ...] = ("pieces", "methods", "stems", "score", "seeds", "reference", "model", "tracker")
    names += ("suite", "tasks", "names", "columns", "first_s")
    options: dict = {name: getattr(values, name) for name in (*names, "pyin", "mean_db")} | {"host": host}
    options["sweep"] = {name: text.split(",") for name, text in assignments(values.sweep).items()}
    settings = assignments(values.set)
    settings |= {name: values[name].value for name in ("steps", "samples") if values[name].value}
    if values.paper:
        settings = paper.SETTINGS | settings
        options |= {"model": values.model or paper.MODEL, "methods": values.methods or paper.TABLE}
        options["mean_db"] = True
    if taken := settings.keys() & {*options, "data", "out"}:
        raise InputError(f"{min(taken)} is no setting of a method. Use --{min(taken)}.")
    print(evaluate(values.data, values.out, **options, **settings))
