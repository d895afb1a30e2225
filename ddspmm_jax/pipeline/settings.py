"""Keywords and flags into the independent parts of a configuration. docs/estimating.md describes each."""

import dataclasses
import uuid
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, TypeVar

from ddspmm_jax.core.config import assignments, check_ranges, imported, name_of, updated
from ddspmm_jax.core.degradation import Spans
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import SEGMENT_FRAMES
from ddspmm_jax.methods import METHODS
from ddspmm_jax.methods.method import Method, as_method
from ddspmm_jax.methods.released import MOVED, RELEASED_NAMES, carried_by
from ddspmm_jax.pipeline.released import Choices, chosen_method, with_wide_loss
from ddspmm_jax.runtime.provenance import provenance
from ddspmm_jax.scene.normalized import Normalized
from ddspmm_jax.scene.phase_free import ROUGH, PhaseFree
from ddspmm_jax.scene.settings import Likelihood, Observation, Settings, Sources, UsersLoss
from ddspmm_jax.scene.waveform import Multiscale

T = TypeVar("T")
# Settings of other parts that reach a method only through the model's prior, and through its decoder.
_OF_PRIOR = {"prior", "bfloat16", "tone_by_pitch", "tone_by_note", "jump_penalty", "correction_unit_db"}
_OF_DECODER = {"envelope", "adapted_partials", "decoder_tables"}


class Preprocessing(Settings):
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
        return tuple(zip(self.missing[::2], self.missing[1::2], strict=True))


class PriorChoice(Settings):
    prior: Literal["", "gaussian", "untrained", "ddpm", "flow"] | str = ""
    prior_network: Literal[""] | str = ""
    bfloat16: bool = False


class Sampling(Settings):
    samples: int = 1
    seed: int = 0
    overlap_frames: int = 32
    even_segments: bool = False
    memory_gb: float = 0.0  # for each device; 0 is half an accelerator's, or one segment on a CPU


class Postprocessing(Settings):
    refine: bool = True


class Config(NamedTuple):
    """An ablation changes one part, and leaves the others."""

    preprocessing: Preprocessing
    sources: Sources
    prior: PriorChoice
    observation: Observation
    likelihood: Likelihood
    method: Method
    sampling: Sampling
    postprocessing: Postprocessing
    record: dict[str, Any]  # every setting, as an estimate stores it
    used: set[str]  # those that make a difference to this method
    warnings: tuple[str, ...]
    identity: str  # differs whenever the results might, for the same input
    own_code: bool  # whether any of the user's runs

    @property
    def rough_likelihood(self) -> PhaseFree:
        """For the fits of the room and the accompaniment. A constant that the user changed reaches them."""
        changed = {k: x for k, x in vars(self.likelihood).items() if x != getattr(PhaseFree, k, x)}
        return dataclasses.replace(ROUGH, **changed)


def _taking(part: T, values: Mapping[str, Any]) -> T:
    return updated(part, {name: value for name, value in values.items() if name in vars(part)})


def _renamed(values: Mapping[str, Any], known: set[str]) -> dict[str, Any]:
    """Under today's names, which win over the released ones."""
    names = {old: new for new, old in RELEASED_NAMES.items() if new in known}
    return {names[k]: x for k, x in values.items() if k in names} | {
        k: x for k, x in values.items() if k not in names
    }


def _reaching(method: Method, likelihood: Likelihood) -> set[str]:
    """The settings of the other parts that make a difference to this method."""
    used = {*vars(Preprocessing()), *vars(PriorChoice()), *vars(Sampling()), "rest", "refine"}
    if method.likelihood_used != "none":
        used |= {*vars(Sources()), *vars(Observation()), *vars(likelihood)}
    if method.likelihood_used == "any":
        used |= {"loss", "likelihood"}
    lacking = {"prior": set(), "decoder": _OF_PRIOR, "nothing": _OF_PRIOR | _OF_DECODER}[method.needs]
    return used - lacking - (set() if method.listens else {"tuning", "refine", "makeup_gain"})


def _check_numbers(preprocessing: Preprocessing, sampling: Sampling, *parts: Settings) -> None:
    """Beyond the ranges named here, no number is negative, and a count of steps is at least 1."""
    check_ranges(sampling, samples=(1, 64), seed=(0, 2**31 - 1), memory_gb=(0, 1e4))
    check_ranges(sampling, overlap_frames=(0, SEGMENT_FRAMES // 2))
    check_ranges(preprocessing, movement=(0, 1000))
    for part in parts:
        numbers = [k for k, x in vars(part).items() if type(x) in (int, float, tuple) and k != "seed"]
        check_ranges(part, **{k: (int(k.endswith(("steps", "gradients"))), 1e9) for k in numbers})


def configure(values: Mapping[str, Any]) -> Config:
    """A setting that no part has is refused, and one that does not reach this method gets a warning."""
    name, choices, given = chosen_method(values)
    builtin, label = isinstance(name, str) and name in METHODS, _text(name)
    default = as_method(imported(METHODS[name] if builtin else name))
    own = set(vars(default)) - {"carried"}
    given = _renamed(given, own) if builtin else given
    changes = {k: x for k, x in given.items() if k in own and (k != "steps" or choices.steps)}
    method = updated(default, changes)
    carried = carried_by(method)
    others = {k: x for k, x in given.items() if k not in own}
    others = {**method.defaults, **_renamed(carried | others, set(vars(ROUGH)))}
    choices = _taking(choices, others)
    loss, others, implied = with_wide_loss(method, choices, others)

    defaults: tuple = (
        Preprocessing(),
        Sources(),
        PriorChoice(),
        Observation(),
        Sampling(),
        PhaseFree(),
        Multiscale(),
        Normalized(),
    )
    defaults += (Postprocessing(refine=method.refined and choices.loss != "multiscale"),)
    parts: list[Any] = [_taking(part, others) for part in defaults]
    preprocessing, sources, prior, observation, sampling, *likelihoods, postprocessing = parts
    named = dict(zip(("phase_free", "multiscale", "normalized"), likelihoods, strict=True))
    own_loss = not isinstance(loss, str) or loss not in named
    likelihood = UsersLoss(loss=loss) if own_loss else named[loss]
    if isinstance(likelihood, Normalized):
        check_ranges(likelihood, noise_std=(1e-4, 1e4))
    settings = {k: x for part in (choices, *parts) for k, x in vars(part).items()}
    usual = {k: x for part in (Choices(), *defaults) for k, x in vars(part).items()} | implied

    used = own | _reaching(method, named["phase_free"] if own_loss else likelihood)
    if unknown := others.keys() - settings.keys():
        raise InputError(
            f"The method {label} has no setting {min(unknown)!r}. Choose from: {', '.join(sorted(used))}."
        )
    _check_numbers(preprocessing, sampling, *parts, *([method] if builtin else []))
    if sampling.samples > 1 and method.needs != "prior":
        raise InputError(f"The method {label} draws no samples. Use --method=guided, or --samples=1.")

    picked = {"guided": "sampler", "fit": "fit"}.get(choices.method) if builtin else None
    idle = [k for k in _renamed(given, set(settings)) if k not in [*used, picked]]
    idle = [k for k in idle if settings[k] not in (usual[k], vars(type(method)).get(k))]
    warnings = tuple(f"The method {label} does not use the setting {k}, so it has no effect." for k in idle)
    if not builtin:
        moved = {RELEASED_NAMES.get(k, k): settings[k] for k in others}
        method = dataclasses.replace(
            method, **{k: x for k, x in moved.items() if k in MOVED and k not in own}
        )
    record = {RELEASED_NAMES.get(k, k): x for k, x in settings.items() if k in {*used, "method", picked}}
    record |= {
        RELEASED_NAMES.get(k, k) if builtin else k: getattr(method, k) for k in sorted({*own, "steps"})
    }
    record = {
        k: x if isinstance(x, str | int | float | tuple | list) else _text(x) for k, x in record.items()
    }
    record |= {"estimator": label} if values.get("estimator") else {}
    code = [x for x in (name, loss, prior.prior, prior.prior_network) if not isinstance(x, str) or "." in x]
    for path in code:
        imported(path)
    # An object has no file that would show its changes, so its results are never taken for another's.
    origin = provenance(code) if all(isinstance(x, str) for x in code) else [uuid.uuid4().hex]
    chosen = preprocessing, sources, prior, observation, likelihood, method, sampling, postprocessing
    return Config(*chosen, record, used, warnings, repr((record, origin)), bool(code))


def get_method(name: Any, **settings: Any) -> Method:
    """The method of this name or dotted path, with its own settings: `method(problem, key)` is a `Solution`.

    The settings of the other parts, such as `room` or `likelihood`, belong to `make_problems`.
    """
    method = configure(settings | {"method": name}).method
    if others := _renamed(settings, set(vars(method))).keys() - {*vars(method), "sampler", "fit"}:
        raise InputError(f"{min(others)} is no setting of this method. Give it to make_problems.")
    return method


def _text(thing: Any) -> str:
    return thing if isinstance(thing, str) else name_of(thing).rpartition(".")[2]


def variant(text: str) -> dict[str, Any]:
    """The settings of a method as a list of methods has it, such as "authors:guidance_weight=1"."""
    name, *own = text.split(":")
    return {"method": name} | assignments(own)
