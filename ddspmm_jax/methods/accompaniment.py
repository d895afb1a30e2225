"""The fit of every source model but the lines' own. What they play then stays fixed, for any method."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.methods.descent import descend_from_zero
from ddspmm_jax.scene.phase_free import PhaseFree, power_loss, summed
from ddspmm_jax.scene.problem import Problem
from ddspmm_jax.scene.segment import Segment
from ddspmm_jax.sources.base import Power, stft_configs
from ddspmm_jax.sources.harmonic import Harmonic
from ddspmm_jax.sources.registry import LINE, UNSCORED, source_model
from ddspmm_jax.sources.unscored import note_power

_LINE_RATE_DB = 0.7
# These keep a line near its usual spectrum. Against unscored sound, nothing else tells whose a partial is.
_L2_WEIGHT, _L2_WEIGHT_WITH_UNSCORED = 1e-5, 2e-3


def fit_accompaniment(
    problem: Problem, segment: Segment
) -> tuple[list[SynthParams], list[Power], Array | None]:
    """The parameters and the power of the segment's `other_sources`, and that of any unscored notes.

    The lines are fitted, but not kept.
    """
    others, model, grid = dict(sorted((segment.other_sources or {}).items())), problem.model, segment.grid
    fittings = {name: source_model(name, model, grid).fitting(given) for name, given in others.items()}
    if len(segment.labels):
        l2_weight = _L2_WEIGHT_WITH_UNSCORED if UNSCORED in others else _L2_WEIGHT
        fittings[LINE] = Harmonic(model, grid).fitting(
            (segment.score, segment.labels), _LINE_RATE_DB, l2_weight
        )
    assert isinstance(problem.likelihood, PhaseFree)
    mixture_loss, stfts = power_loss(segment, problem.likelihood), stft_configs(grid)

    # As one vector, the variables compile to one update rather than one each.
    plan = {(name, key): entry for name, fitting in fittings.items() for key, entry in fitting.plan.items()}
    rates = [jnp.broadcast_to(rate, shape).ravel() for shape, rate in plan.values()]

    def unpacked(flat: Array) -> dict[str, dict[str, Array]]:
        pieces = dict(zip(plan, jnp.split(flat, np.cumsum([x.size for x in rates[:-1]])), strict=True))
        return {
            name: {key: pieces[name, key].reshape(shape) for key, (shape, _) in fitting.plan.items()}
            for name, fitting in fittings.items()
        }

    def loss(flat: dict[str, Array]) -> Array:
        x = unpacked(flat["all"])
        penalty = sum(fitting.penalty(x[name]) for name, fitting in fittings.items())
        return mixture_loss([fitting.power(x[name], stfts) for name, fitting in fittings.items()]) + penalty

    rate = jnp.concatenate(rates)
    found, _ = descend_from_zero(loss, {"all": (rate.shape, rate)}, problem.sources.accompaniment_steps)
    x = unpacked(found["all"])
    power = summed([fittings[name].power(x[name], stfts) for name in others])
    unscored = note_power(x[UNSCORED], *others[UNSCORED]) if UNSCORED in others else None
    return [fittings[name].params(x[name]) for name in others], power, unscored
