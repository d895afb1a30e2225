"""The released ways to choose a method and a loss, translated into today's independent parts."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Literal

from ddspmm_jax.core.config import check_ranges, updated
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.methods import METHODS
from ddspmm_jax.methods.method import Method

_SAMPLERS = ("fast", "paper", "authors")
_PAPERS_DECODER = {"adapted_partials": 0, "jump_penalty": 0.0}
# What the paper's loss switched off, whatever was asked for. Stored settings have them on.
_ALWAYS_OFF = {"room": False, "envelope": False, "correct_notes": False, "jump_penalty": 0.0}


@dataclasses.dataclass(frozen=True)
class Choices:
    """What picks a method and a loss, and the numbers that the first release took with any method."""

    method: str = "guided"
    sampler: str = "fast"
    fit: str = "paper"
    loss: Literal["auto", "multiscale", "phase_free"] | str = "auto"
    likelihood: Literal["auto", "multiscale", "phase_free", "normalized"] | str = "auto"
    steps: int = 0  # the method's own count
    guidance_weight: float = 3.0
    guidance_exponent: float = 4.0

    def __post_init__(self) -> None:
        check_ranges(self, steps=(0, 100_000), guidance_weight=(0, 1e6), guidance_exponent=(0, 100))


def chosen_method(values: Mapping[str, Any]) -> tuple[Any, Choices, dict[str, Any]]:
    """The method's name, path or value; the choices that picked it; and the remaining settings."""
    given = dict(values)
    name, estimator = given.pop("method", "guided"), given.pop("estimator", None)
    if name in _SAMPLERS:
        name, given = "guided", {"sampler": name} | given
    elif isinstance(name, str) and name in METHODS and name.startswith("fit_"):
        name, given = "fit", {"fit": name.removeprefix("fit_")} | given
    if estimator and name != "guided":
        raise InputError(f"An estimator replaces the method, so leave out method={name!r}.")
    choices = updated(Choices(name), {k: x for k, x in given.items() if k in vars(Choices())})
    name = estimator or name
    if isinstance(name, str):
        name = {"guided": choices.sampler, "fit": f"fit_{choices.fit}".removesuffix("_paper")}.get(name, name)
        if name not in METHODS and "." not in name:
            raise InputError(
                f"There is no method {name!r}. Choose from: guided, {', '.join(METHODS)}, or a dotted path."
            )
    return name, choices, given


def with_wide_loss(method: Method, choices: Choices, settings: Mapping[str, Any]) -> tuple[Any, dict, dict]:
    """The likelihood, the settings, and those of them that `loss` or the method implies.

    The paper's loss, as `loss` or as a method's default, also makes the other parts the paper's.
    `likelihood` changes the loss alone, and lets those parts be switched on again.
    """
    only = method.likelihood_used
    if only in ("normalized", "phase_free") and any(
        x not in ("auto", only) for x in (choices.loss, choices.likelihood)
    ):
        raise InputError(
            f"The method {method.title} works only with likelihood={only}. Leave that setting out, "
            "or use another method."
        )
    if only == "normalized":
        return "normalized", dict(settings), {"likelihood": "normalized"}
    free = method.likelihood_used == "any"
    loss = choices.loss if free else "auto"
    loss = ("multiscale" if method.from_paper else "phase_free") if loss == "auto" else loss
    implied = _PAPERS_DECODER if method.from_paper else {}
    if loss == "multiscale":
        implied = implied | _ALWAYS_OFF | {"remove_hum": False, "makeup_gain": False, "accompaniment": False}
    if free and choices.likelihood != "auto":
        return choices.likelihood, {**implied, **settings}, implied
    forced = {} if loss != "multiscale" else _ALWAYS_OFF if free else implied
    return loss, {**implied, **settings, **forced}, implied
