"""The programs that run on a device for each segment: any method, and the fit of the room."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.dsp.room import DRY_DB, Acoustics
from ddspmm_jax.methods.harmonic import HarmonicFit
from ddspmm_jax.methods.kinds import fit_kinds
from ddspmm_jax.methods.method import Method, Solution
from ddspmm_jax.scene.losses import summed, views_of
from ddspmm_jax.scene.problem import Problem, Tick
from ddspmm_jax.scene.segment import Segment
from ddspmm_jax.sources.ddsp.model import Model
from ddspmm_jax.sources.kinds import kind_of

_ACOUSTICS_STEPS = 30
# Strings and bores ring on too. A short or faint echo is left to the players, as part of their sound.
_OWN_RING_S = 0.75
_FAINTEST_ROOM_DB = -15.0


def _behind_others(model: Model | None, segment: Segment) -> tuple[Segment, list[SynthParams]]:
    """The segment with its other kinds of sound as a backdrop, and their parameters."""
    if not segment.others:
        return segment, []
    found = fit_kinds(model, segment, segment.others | ({"": segment.score} if len(segment.labels) else {}))
    sounds = [kind_of(k, model, segment.grid).power(found[k], views_of(segment.grid)) for k in segment.others]
    return segment._replace(backdrop=summed(sounds)), [found[name] for name in sorted(segment.others)]


def solve(
    shared: tuple[Model | None, Method], segment: Segment, seed: Array, *, draws: int = 1, tick: Tick = None
) -> Solution:
    """Arrays with a leading axis of draws. `seed` holds the user's seed and the segment's first frame.

    The voices are in the order of `Timeline.voices`, and the timbres are padded to one width.
    """
    model, method = shared
    segment, others = _behind_others(model, segment)

    def draw(number: Array) -> Solution:
        key = jax.random.fold_in(jax.random.fold_in(jax.random.key(seed[0]), seed[1]), number)
        if not len(segment.labels):
            return Solution(_stacked(others), {})
        found = method(Problem(model, segment, method, draws, tick), key)
        params, diagnostics = found if isinstance(found, Solution) else (found, {})
        return Solution(_stacked([params, *others]) if others else params, diagnostics)

    if draws == 1:
        return jax.tree.map(lambda x: jnp.asarray(x)[None], draw(jnp.int32(0)))
    return jax.vmap(draw)(jnp.arange(draws))


def _stacked(groups: list[SynthParams]) -> SynthParams:
    width = max(group.timbre.shape[-1] for group in groups)
    padded = [
        x._replace(timbre=jnp.pad(x.timbre, ((0, 0), (0, 0), (0, width - x.timbre.shape[-1]))))
        for x in groups
    ]
    return jax.tree.map(lambda *x: jnp.concatenate(x), *padded)


def fit_acoustics(model: Model | None, segment: Segment, *, room: bool) -> Acoustics:
    """The room, and each line's departure from its instrument's usual spectrum, from a quick fit."""
    quick = HarmonicFit(steps=_ACOUSTICS_STEPS)
    _, found = quick.fit(Problem(model, _behind_others(model, segment)[0], quick), room)
    is_room = (found.decay_s > _OWN_RING_S) & (found.reverb_db > _FAINTEST_ROOM_DB)
    return found._replace(reverb_db=jnp.where(is_room, found.reverb_db, DRY_DB))
