"""Keywords and flags into the independent parts of a configuration. docs/api.md describes each setting."""

import dataclasses
import uuid
from collections.abc import Collection, Mapping
from typing import Any, Literal, NamedTuple, TypeVar

from ddspmm_jax.core.config import assignments, check_ranges, imported, name_of, updated
from ddspmm_jax.core.degradation import Spans
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import SEGMENT_FRAMES
from ddspmm_jax.methods import DEFAULT_METHOD, METHODS
from ddspmm_jax.methods.method import PAPER_DEFAULTS, Method, as_method
from ddspmm_jax.runtime.provenance import provenance
from ddspmm_jax.scene.likelihood import Likelihood, UsersLoss
from ddspmm_jax.scene.normalized import Normalized
from ddspmm_jax.scene.phase_free import ROUGH, PhaseFree
from ddspmm_jax.scene.settings import Observation, Settings, Sources
from ddspmm_jax.scene.waveform import Multiscale

T = TypeVar("T")


class Preprocessing(Settings):
    """What is done to the recording and the score before a method gets them."""

    align: Literal["auto", "always", "never"] = "auto"
    movement: int = 0  # 0 finds it from the recording
    tuning: bool = True
    remove_hum: bool = True
    makeup_gain: bool = True  # brings soft and loud passages to one level while they are estimated
    correct_notes: bool = True
    detect_damage: bool = True  # dropouts, clipping and a band limit
    declip: bool = True
    missing: tuple[float, ...] = ()  # the start and the end of each span, in seconds

    def __post_init__(self) -> None:
        if len(self.missing) % 2 or not all(0 <= start_s < end_s for start_s, end_s in self.missing_s):
            text = ":".join(f"{time_s:g}" for time_s in self.missing)
            raise InputError(
                f"missing cannot be {text}. Give START:END in seconds, as in 5:6, with a later end."
            )

    @property
    def missing_s(self) -> Spans:
        """`missing` as pairs."""
        return tuple(zip(self.missing[::2], self.missing[1::2], strict=True))


class PriorChoice(Settings):
    """Which prior takes the place of the model's own, if any."""

    prior: Literal["", "gaussian", "untrained", "ddpm", "flow"] | str = ""
    prior_network: Literal[""] | str = ""
    bfloat16: bool = False


class Sampling(Settings):
    """How a recording is cut into segments, and how often each is solved."""

    samples: int = 1
    seed: int = 0
    overlap_frames: int = 32
    even_segments: bool = False
    trajectory: bool = False  # whether the clean estimate of each step is kept
    memory_gb: float = 0.0  # for each device; 0 is half an accelerator's, or one segment on a CPU


class Postprocessing(Settings):
    """What is done to a method's result."""

    refine: bool = False


class Config(NamedTuple):
    """An ablation changes one part, and leaves the others."""

    preprocessing: Preprocessing
    sources: Sources
    prior: PriorChoice
    observation: Observation
    sampling: Sampling
    postprocessing: Postprocessing
    likelihood: Likelihood
    method: Method
    record: dict[str, Any]  # every setting that reaches the method, as an estimate stores it
    warnings: tuple[str, ...]
    own_code: tuple[Any, ...]  # the user's functions and classes, or their dotted paths
    identity: str  # differs whenever the results might, for the same input

    @property
    def rough_likelihood(self) -> PhaseFree:
        """For the fits of the room and the accompaniment. A constant that the user changed reaches them."""
        own = vars(self.likelihood) if isinstance(self.likelihood, PhaseFree) else {}
        changed = {k: x for k, x in own.items() if x != getattr(PhaseFree, k, x)}
        return dataclasses.replace(ROUGH, **changed)


_PARTS = Preprocessing(), Sources(), PriorChoice(), Observation(), Sampling(), Postprocessing()
_LIKELIHOODS = {"phase_free": PhaseFree(), "multiscale": Multiscale(), "normalized": Normalized()}
_DEFAULTS = {name: x for part in (*_PARTS, *_LIKELIHOODS.values()) for name, x in vars(part).items()}
# Settings of the other parts that reach a method only through the model's prior, or through its decoder.
_OF_PRIOR = {*vars(PriorChoice()), "tone_by_pitch", "tone_by_note", "jump_penalty", "correction_unit_db"}
_OF_DECODER = {"envelope", "adapted_partials", "decoder_tables"}
# Any other number may be anything from 0 up, and a count of steps from 1.
_RANGES = {
    "samples": (1, 64),
    "seed": (0, 2**31 - 1),
    "overlap_frames": (0, SEGMENT_FRAMES // 2),
    "memory_gb": (0, 1e4),
    "movement": (0, 1000),
    "noise_std": (1e-4, 1e4),
    "steps": (1, 100_000),
    "guidance_exponent": (0, 100),
}


def _with_values(part: T, values: Mapping[str, Any]) -> T:
    """`part` with those of `values` that it has a field for."""
    return updated(part, {name: value for name, value in values.items() if name in vars(part)})


def _check_numbers(part: Settings) -> None:
    for name, value in vars(part).items():
        if type(value) in (int, float, tuple) and name != "missing":
            lowest = int(name.endswith(("steps", "gradients")))
            check_ranges(part, **{name: _RANGES.get(name, (lowest, 1e9))})


def _method_named(name: Any) -> Method:
    if isinstance(name, str) and name not in METHODS and "." not in name:
        raise InputError(f"There is no method {name!r}. Choose from: {', '.join(METHODS)}, or a dotted path.")
    return as_method(imported(METHODS.get(name, name) if isinstance(name, str) else name))


def _likelihood_named(name: Any) -> Likelihood:
    """From a name, a dotted path, a class, a value or a function."""
    if isinstance(name, str) and name in _LIKELIHOODS:
        return _LIKELIHOODS[name]
    found = imported(name) if "." in str(name) else name
    if not callable(found):
        raise InputError(f"likelihood cannot be {name!r}. Choose from: auto, {', '.join(_LIKELIHOODS)}.")
    found = found() if isinstance(found, type) and issubclass(found, Likelihood) else found
    return found if isinstance(found, Likelihood) else UsersLoss(loss=name)


def _chosen_likelihood(method: Method, asked: Any, default: str) -> Any:
    """As it was asked for, if the method can use it."""
    if asked == "auto" or method.likelihood_used == "none":
        return default
    needed = type(_LIKELIHOODS[default]) if method.likelihood_used != "any" else Likelihood
    if not isinstance(_likelihood_named(asked), needed):
        raise InputError(
            f"The method {method.title} works only with likelihood={default}. Leave that setting out, "
            "or use another method."
        )
    return asked


def _setting_names(likelihood: Likelihood, method: Method) -> dict[str, str]:
    """The field that each setting of the likelihood means. One whose name is taken is `likelihood.NAME`."""
    taken = {name for part in (*_PARTS, method) for name in vars(part)}
    fields = () if isinstance(likelihood, UsersLoss) else vars(likelihood)
    return {f"likelihood.{name}" if name in taken else name: name for name in fields}


def _reaching(method: Method, loss_settings: Collection[str]) -> set[str]:
    """The settings of the other parts that make a difference to this method."""
    used = {*vars(Preprocessing()), *vars(PriorChoice()), *vars(Sampling()), "rest", "refine"}
    if method.likelihood_used != "none":
        used |= {*vars(Sources()), *vars(Observation()), *loss_settings, "likelihood"}
    if method.needs != "prior":
        used -= {*_OF_PRIOR, "samples"}
    if method.needs == "nothing":
        used -= _OF_DECODER
    if not method.uses_recording:
        used -= {"tuning", "refine", "makeup_gain"}
    return used


def _warnings(label: str, idle: Mapping[str, Any], used: set[str], known: Collection[str]) -> tuple[str, ...]:
    """One for each of the `idle` settings. One that no part and no built-in method has is refused."""
    for name in idle.keys() - {*_DEFAULTS, *known, "likelihood"}:
        if not any(name in vars(_method_named(other)) for other in METHODS):
            choices = ", ".join(sorted(used))
            raise InputError(f"The method {label} has no setting {name!r}. Choose from: {choices}.")
    if _with_values(Sampling(), idle).samples > 1:
        raise InputError(f"The method {label} draws no samples. Use one with a prior, or --samples=1.")
    changed = [name for name, value in idle.items() if str(value) != str(_DEFAULTS.get(name))]
    return tuple(f"The method {label} does not use the setting {x}, so it has no effect." for x in changed)


def _recorded(value: Any) -> Any:
    """A function or a class by its name."""
    plain = isinstance(value, str | int | float | tuple | list)
    return value if plain else name_of(value).rpartition(".")[2]


def _identity(record: dict[str, Any], own_code: tuple[Any, ...]) -> str:
    for path in own_code:
        imported(path)
    # An object has no file that would show its changes, so its results are never taken for another's.
    are_paths = all(isinstance(x, str) for x in own_code)
    return repr((record, provenance(own_code) if are_paths else uuid.uuid4().hex))


def configure(values: Mapping[str, Any]) -> Config:
    """Gives each of `values` to the method if that has a field of its name, or else to the part that has."""
    name = values.get("method", DEFAULT_METHOD)
    method = _with_values(_method_named(name), values)
    given = {k: x for k, x in values.items() if k not in {"method", *vars(method)}}
    defaults: dict[str, Any] = {"likelihood": "phase_free", "refine": method.refined}
    defaults |= (PAPER_DEFAULTS if method.from_paper else {}) | dict(method.defaults)

    asked = given.get("likelihood", "auto")
    loss = _chosen_likelihood(method, asked, defaults["likelihood"])
    likelihood = _likelihood_named(loss)
    fields = _setting_names(likelihood, method)
    used = _reaching(method, fields)
    idle = {k: x for k, x in given.items() if k not in used}
    of_asked = () if asked == "auto" else _setting_names(_likelihood_named(asked), method)
    warnings = _warnings(_recorded(name), idle, {*used, *vars(method)}, of_asked)

    chosen = defaults | {k: x for k, x in given.items() if k in used}
    parts: list[Any] = [_with_values(part, chosen) for part in _PARTS]
    likelihood = updated(likelihood, {field: chosen[k] for k, field in fields.items() if k in chosen})
    settings = {k: x for part in parts for k, x in vars(part).items()}
    settings |= {k: getattr(likelihood, field) for k, field in fields.items()} | {"likelihood": loss}
    record = {"method": name} | {k: x for k, x in settings.items() if k in used} | vars(method)
    record = {k: _recorded(x) for k, x in record.items()}

    choices = name, loss, settings["prior"], settings["prior_network"]
    own_code = tuple(x for x in choices if not isinstance(x, str) or "." in x)
    for part in [
        *parts,
        *(x for x, chosen_as in ((method, name), (likelihood, loss)) if chosen_as not in own_code),
    ]:
        _check_numbers(part)
    return Config._make([*parts, likelihood, method, record, warnings, own_code, _identity(record, own_code)])


def get_method(name: Any, **settings: Any) -> Method:
    """The method of this name or dotted path, with its own settings: `method(problem, key)` is a `Solution`.

    The settings of the other parts, such as `room` or `likelihood`, belong to `make_problems`.
    """
    method = configure(settings | {"method": name}).method
    if others := settings.keys() - vars(method).keys():
        raise InputError(f"{min(others)} is no setting of this method. Give it to make_problems.")
    return method


def variant(text: str) -> dict[str, Any]:
    """The settings of a method as a list of methods has it, such as "authors:guidance_weight=1"."""
    name, *own = text.split(":")
    return {"method": name} | assignments(own)
