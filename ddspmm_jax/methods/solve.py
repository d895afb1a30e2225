"""The programs that run on a device for each segment: any method, and the fit of the room."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ddspmm_jax.dsp.room import DRY_DB, Acoustics
from ddspmm_jax.methods.harmonic import HarmonicFit
from ddspmm_jax.methods.kinds import fit_others
from ddspmm_jax.methods.method import Method, Solution
from ddspmm_jax.scene.losses import DEFAULTS
from ddspmm_jax.scene.problem import Problem, Tick
from ddspmm_jax.scene.segment import Segment
from ddspmm_jax.sources.ddsp.model import Model
from ddspmm_jax.sources.kind import stacked

_ACOUSTICS_STEPS = 30
# Strings and bores ring on too. A short or faint echo is left to the players, as part of their sound.
_OWN_RING_S = 0.75
_FAINTEST_ROOM_DB = -15.0


def _behind_others(model: Model | None, segment: Segment) -> Segment:
    """The segment with its other kinds of sound fitted, unless they are already."""
    if not segment.others or segment.backdrop:
        return segment
    others, backdrop = fit_others(model, segment)
    return segment._replace(others=others, backdrop=backdrop)


def solve(
    shared: tuple[Model | None, Method], segment: Segment, seed: Array, *, draws: int = 1, tick: Tick = None
) -> Solution:
    """Arrays with a leading axis of draws. `seed` holds the user's seed and the segment's first frame.

    The voices are in `Timeline.rows`, and the timbres are padded to one width.
    """
    model, method = shared
    segment = _behind_others(model, segment)
    others = [params for _, params in sorted((segment.others or {}).items())]

    def draw(number: Array) -> Solution:
        key = jax.random.fold_in(jax.random.fold_in(jax.random.key(seed[0]), seed[1]), number)
        if not len(segment.labels):
            return Solution(stacked(others), {})
        found = method(Problem(model, segment, method, draws, tick), key)
        params, diagnostics = found if isinstance(found, Solution) else (found, {})
        return Solution(stacked([params, *others]) if others else params, diagnostics)

    if draws == 1:
        return jax.tree.map(lambda x: jnp.asarray(x)[None], draw(jnp.int32(0)))
    return jax.vmap(draw)(jnp.arange(draws))


def fit_acoustics(model: Model | None, segment: Segment, *, room: bool) -> Acoustics:
    """The room, and each line's departure from its instrument's usual spectrum, from a quick fit."""
    quick = HarmonicFit(steps=_ACOUSTICS_STEPS, **vars(DEFAULTS))
    _, found = quick.fit(Problem(model, _behind_others(model, segment), quick), room)
    is_room = (found.decay_s > _OWN_RING_S) & (found.reverb_db > _FAINTEST_ROOM_DB)
    return found._replace(reverb_db=jnp.where(is_room, found.reverb_db, DRY_DB))
