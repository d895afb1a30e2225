"""The rows of a table: methods, their variants and models, sweeps of their settings, and seeds."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ddspmm_jax.core.config import assignments, name_of
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.methods import METHODS
from ddspmm_jax.methods.method import Method
from ddspmm_jax.pipeline.settings import Config, configure
from ddspmm_jax.scene.normalized import Normalized

_NAMED_VARIANTS = {"paper_sum": ("Proposed, paper (sum)", {"method": "paper", "reduction": "sum"})}
_NAMED_VARIANTS["samples"] = "samples", {"method": "ddspmm_jax.evaluation.samples.StoredSamples"}
RECONSTRUCTION = "Reconst."
_MOST_RUNS = 10_000  # of one method on one mixture


class Row(NamedTuple):
    """One method with its settings, as a line of a table."""

    method: str  # as it was typed
    setting: str  # the swept values, such as "steps=5"
    title: str
    configs: Sequence[Config | None]  # one for each seed; None is the reconstruction
    model: str = ""  # a folder or a shipped name, if it is not the table's


def _changes(method: Any) -> dict[str, Any]:
    return assignments(method.split(":")[1:]) if isinstance(method, str) else {}


def _title_of(method: Method) -> str:
    """A subclass is not its parent, so it does not take that one's title."""
    return vars(type(method)).get("title") or type(method).__name__


def _tuned_for_suite(config: Config) -> dict[str, Any]:
    """The method's `suite_defaults`, less those that a subclass or a value has set otherwise."""
    method = config.method
    if not isinstance(config.likelihood, Normalized):
        return {}
    tuner = next(cls for cls in type(method).__mro__ if "suite_defaults" in vars(cls))
    owner = next(cls for cls in type(method).__mro__ if cls is tuner or name_of(cls) in METHODS.values())
    tuned = method.suite_defaults(config.likelihood.weight)
    return {name: x for name, x in tuned.items() if getattr(method, name) == getattr(owner, name)}


def row_of(
    method: Any, settings: Mapping[str, Any], seed: int | None = None, suite: bool = False
) -> tuple[str, Config | None]:
    """The title and the configuration of a method: a name, a path, a variant of either, or a value."""
    name, *changes = method.split(":") if isinstance(method, str) else [""]
    if name == "reconstruction":
        return " ".join([RECONSTRUCTION, *(text for text in changes if text.startswith("model="))]), None
    title, base = _NAMED_VARIANTS.get(name, ("", {"method": name or method}))
    own = _changes(method)
    values = {"align": "never", "refine": False} | base | dict(settings) | own
    values.pop("model", None)
    values |= {} if seed is None else {"seed": seed}
    single = configure(values | {"samples": 1})
    # The table's settings are for the rows that can use them.
    values = {k: x for k, x in values.items() if k in single.record or k in own}
    if single.method.from_paper:  # the reproduction's rows use the paper's disjoint segments
        values = {"overlap_frames": 0} | values
    if suite:
        values = _tuned_for_suite(single) | values
    title = title or (name if "." in name else _title_of(single.method))
    return " ".join([title, *changes]), configure(values)


def warnings_of(rows: Sequence[Row], settings: Mapping[str, Any]) -> list[str]:
    """Of each row's own settings that have no effect, and of the table's `settings` that no row uses."""
    configs = [config for row in rows for config in row.configs if config]
    idle = [name for name in settings if configs and not any(name in config.record for config in configs)]
    own = dict.fromkeys(text for config in configs for text in config.warnings)
    return [*own, *(f"No row uses the setting {name}, so it has no effect." for name in idle)]


def _labelled(title: str, setting: str, config: Config | None) -> str:
    """The refiner gains more than most samplers differ by, so the `setting` of a refined row says so."""
    refined = config and config.postprocessing.refine
    return f"{setting} refine=true".strip() if refined and "refine=" not in title + setting else setting


def _takes(method: Any, config: Config | None, name: str) -> bool:
    """Whether sweeping this setting would change the row."""
    if name in _changes(method):
        return False
    if config is None or name == "model":
        return name == "model" and (config is None or config.method.needs != "nothing")
    return name in config.record


def rows_of(
    methods: Sequence[Any],
    settings: Mapping[str, Any],
    sweep: Mapping[str, Sequence[Any]],
    seeds: int,
    names: Sequence[str] = (),
    suite: bool = False,
) -> list[Row]:
    """Each method gets a row for every combination of the swept settings that it has."""
    if names and len(names) != len(methods):
        raise InputError(f"There are {len(names)} names for {len(methods)} methods. Give one for each.")
    if not 1 <= seeds <= _MOST_RUNS:
        raise InputError(f"seeds cannot be {seeds}. Give a number from 1 to {_MOST_RUNS}.")
    rows: dict[str, Row] = {}
    idle = set(sweep)
    for method in dict.fromkeys(methods):
        title, config = row_of(method, settings, suite=suite)
        title = names[list(methods).index(method)] if names else title
        if any(row.title == title for row in rows.values()):  # two values of one class
            title = f"{title} ({len(rows) + 1})"
        swept = [name for name in sweep if _takes(method, config, name)]
        idle -= set(swept)
        for values in itertools.product(*(sweep[name] for name in swept)):
            if len(rows) * seeds >= _MOST_RUNS:
                raise InputError(f"That is over {_MOST_RUNS} runs a mixture. Sweep fewer values or seeds.")
            point = dict(zip(swept, values, strict=True))
            setting = " ".join(f"{name}={value}" for name, value in point.items())
            first = row_of(method, {**settings, **point}, suite=suite)[1]
            further_seeds = range(first.sampling.seed + 1, first.sampling.seed + seeds) if first else ()
            configs = [first, *(row_of(method, {**settings, **point}, k, suite)[1] for k in further_seeds)]
            setting = _labelled(title, setting, first)
            full = f"{title} {setting}".strip()
            model = str((_changes(method) | point).get("model", ""))
            rows[full] = Row(method if isinstance(method, str) else title, setting, full, configs, model)
    if idle:
        raise InputError(f"No row has a setting {min(idle)!r} to sweep. Check its name, and --methods.")
    return list(rows.values())


def reference_of(rows: Sequence[Row], name: str | None) -> Row:
    """The row that the others are compared with: the one named, or else the first."""
    for row in rows:
        if name in (None, row.method, row.title, ":".join([row.method, *row.setting.split()])):
            return row
    choices = ", ".join(dict.fromkeys(row.method for row in rows))
    raise InputError(f"The reference {name!r} is not a row. Choose from: {choices}.")
