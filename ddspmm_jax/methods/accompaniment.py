"""The fit of every source model but the lines' own. What they play then stays fixed, for any method."""

from jaxtyping import Array

from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.methods.descent import descend_from_zero
from ddspmm_jax.scene.phase_free import PhaseFree, power_loss, summed
from ddspmm_jax.scene.problem import Problem
from ddspmm_jax.scene.segment import Segment
from ddspmm_jax.sources.base import Power, stft_configs
from ddspmm_jax.sources.harmonic import Harmonic
from ddspmm_jax.sources.registry import LINE, UNSCORED, source_model

_LINE_RATE_DB = 0.7
# These keep a line near its usual spectrum. Against unscored sound, nothing else tells whose a partial is.
_L2_WEIGHT = 1e-5
_L2_WEIGHT_WITH_UNSCORED = 2e-3


def fit_accompaniment(problem: Problem, segment: Segment) -> tuple[list[SynthParams], list[Power]]:
    """The parameters and the power of the segment's `other_sources`. The lines are fitted, but not kept."""
    others = dict(sorted((segment.other_sources or {}).items()))
    model = problem.model
    grid = segment.grid
    fittings = {name: source_model(name, model, grid).fitting(given) for name, given in others.items()}
    if len(segment.labels):
        l2_weight = _L2_WEIGHT_WITH_UNSCORED if UNSCORED in others else _L2_WEIGHT
        fittings[LINE] = Harmonic(model, grid).fitting(
            (segment.score, segment.labels), _LINE_RATE_DB, l2_weight
        )
    assert isinstance(problem.likelihood, PhaseFree)
    mixture_loss = power_loss(segment, problem.likelihood)
    stfts = stft_configs(grid)

    plan = {(name, key): entry for name, fitting in fittings.items() for key, entry in fitting.plan.items()}

    def by_source(flat: dict[tuple[str, str], Array]) -> dict[str, dict[str, Array]]:
        return {name: {key: flat[name, key] for key in fitting.plan} for name, fitting in fittings.items()}

    def loss(flat: dict[tuple[str, str], Array]) -> Array:
        x = by_source(flat)
        penalty = sum(fitting.penalty(x[name]) for name, fitting in fittings.items())
        return mixture_loss([fitting.power(x[name], stfts) for name, fitting in fittings.items()]) + penalty

    x = by_source(descend_from_zero(loss, plan, problem.sources.accompaniment_steps)[0])
    power = summed([fittings[name].power(x[name], stfts) for name in others])
    return [fittings[name].params(x[name]) for name in others], power
