import jax
import jax.numpy as jnp
from tqdm import tqdm

from ddspmm_jax.runtime import progress


def test_the_bar_moves_inside_a_scan(monkeypatch):
    moves = []
    update = tqdm.update
    monkeypatch.setattr(tqdm, "update", lambda bar, n: (update(bar, n), moves.append(bar.n)))
    with progress.progress_bar(segments=1, steps=30, segments_at_once=1, shown=True) as bar:
        jax.lax.scan(lambda carry, step: (carry, progress.tick(step)), 0, jnp.arange(30))
        jax.effects_barrier()
        list(bar.counting(iter(["a segment"])))
    assert moves == [0, 10, 20, 30]
