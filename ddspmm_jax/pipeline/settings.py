"""Keywords and flags into a method and the settings of its run. docs/estimating.md describes each."""

import dataclasses
import uuid
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from ddspmm_jax.core.config import assignments, check_ranges, imported, updated
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import SEGMENT_FRAMES
from ddspmm_jax.methods import METHODS
from ddspmm_jax.methods.method import Method, as_method
from ddspmm_jax.runtime.provenance import provenance

_RANGES: dict[str, tuple[float, float]] = {
    "steps": (0, 100_000),
    "samples": (1, 64),
    "seed": (0, 2**31 - 1),
    "guidance_weight": (0, 1e6),
    "guidance_exponent": (0, 100),
    "overlap_frames": (0, SEGMENT_FRAMES // 2),
    "movement": (0, 1000),
    "memory_gb": (0, 1e4),
}
_SAMPLERS = ("fast", "paper", "authors")


@dataclasses.dataclass(frozen=True)
class Settings:
    """Those that belong to no method."""

    align: Literal["auto", "always", "never"] = "auto"
    samples: int = 1
    seed: int = 0
    movement: int = 0  # 0 finds it from the recording
    rest: bool = False
    tuning: bool = True
    correct_notes: bool = True
    overlap_frames: int = 32
    memory_gb: float = 0.0  # for each device; 0 is half an accelerator's, or one segment on a CPU
    prior_network: Literal[""] | str = ""


@dataclasses.dataclass(frozen=True)
class _Released(Settings):
    """What the first release took with any method, and recorded with every estimate."""

    sampler: str = "fast"
    fit: str = "paper"
    steps: int = 0  # the method's own count
    loss: Literal["auto", "multiscale", "phase_free"] | str = "auto"
    reduction: Literal["mean", "sum"] = "mean"
    guidance_weight: float = 3.0
    guidance_exponent: float = 4.0
    room: bool = True
    envelope: bool = True
    oscillator: Literal["wavetable", "direct"] = "wavetable"
    bfloat16: bool = False

    def __post_init__(self) -> None:
        check_ranges(self, **_RANGES)


class Plan(NamedTuple):
    method: Method
    settings: Settings
    record: dict[str, Any]  # every setting, as an estimate stores it
    warnings: tuple[str, ...]
    identity: str  # differs whenever the results might, for the same input
    own_code: bool  # whether any of the user's runs


def _names(config: Any) -> set[str]:
    return {field.name for field in dataclasses.fields(config)}


def _spelled_out(name: Any) -> dict[str, Any]:
    """Two families of methods have a setting that picks among them."""
    if name in _SAMPLERS:
        return {"method": "guided", "sampler": name}
    if isinstance(name, str) and name in METHODS and name.startswith("fit_"):
        return {"method": "fit", "fit": name.removeprefix("fit_")}
    return {"method": name}


def _chosen(name: Any, released: _Released) -> tuple[Any, set[str]]:
    """The method's name, path or value, and the setting that picked it."""
    families = {
        "guided": (released.sampler, {"sampler"}),
        "fit": (f"fit_{released.fit}".removesuffix("_paper"), {"fit"}),
    }
    name, picker = families.get(name, (name, set())) if isinstance(name, str) else (name, set())
    if isinstance(name, str) and name not in METHODS and "." not in name:
        raise InputError(
            f"There is no method {name!r}. Choose from: guided, {', '.join(METHODS)}, or a dotted path."
        )
    return name, picker


def configure(values: Mapping[str, Any]) -> Plan:
    """A setting that the method does not use is refused, unless the first release took it."""
    given = dict(values)
    given = _spelled_out(given.pop("method", "guided")) | given
    asked, estimator = given.pop("method"), given.pop("estimator", None)
    if estimator and asked != "guided":
        raise InputError(f"An estimator replaces the method, so leave out method={asked!r}.")
    released = updated(_Released(), {k: v for k, v in given.items() if k in _names(_Released)})
    name, picker = _chosen(estimator or asked, released)
    builtin, label = isinstance(name, str) and name in METHODS, _text(name)
    method = default = as_method(imported(METHODS[name] if builtin else name))
    own = {k: v for k, v in given.items() if k in _names(method) and (k != "steps" or released.steps)}
    method = updated(method, own)
    used = (_names(method) | _names(Settings) | picker) - method.unused
    if unknown := given.keys() - used - _names(_Released):
        raise InputError(
            f"The method {label} has no setting {min(unknown)!r}. Choose from: {', '.join(sorted(used))}."
        )
    if builtin:
        numbers = {k: x for k in own if type(x := getattr(method, k)) in (int, float, tuple)}
        check_ranges(method, **{k: (int(type(x) is int), 1e9) for k, x in numbers.items()})
    if released.samples > 1 and method.needs != "prior":
        raise InputError(f"The method {label} draws no samples. Use --method=guided, or --samples=1.")
    idle = [
        k
        for k in given
        if k not in used and getattr(released, k) not in (getattr(_Released, k), getattr(default, k, None))
    ]
    warnings = tuple(f"The method {label} does not use the setting {k}, so it has no effect." for k in idle)
    record = (
        {"method": asked} | vars(released) | {k: v for k, v in vars(method).items() if k in used | {"steps"}}
    )
    record = {k: _text(v) if callable(v) else v for k, v in record.items()} | (
        {"estimator": label} if estimator else {}
    )
    code = [x for x in (name, method.loss, released.prior_network) if callable(x) or "." in x]
    for path in code:
        imported(path)
    # An object has no file that would show its changes, so its results are never taken for another's.
    origin = [uuid.uuid4().hex] if any(map(callable, code)) else provenance(code)
    return Plan(method, released, record, warnings, repr((record, origin)), bool(code))


def _text(thing: Any) -> str:
    return thing if isinstance(thing, str) else getattr(thing, "__name__", type(thing).__name__)


def variant(text: str) -> dict[str, Any]:
    """The settings of a method as a list of methods has it, such as "authors:guidance_weight=1"."""
    name, *own = text.split(":")
    return {"method": name} | assignments(own)
