import subprocess
import sys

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


def test_a_scan_runs_where_jax_has_no_cpu_backend():
    """As under JAX_PLATFORMS=cuda. The CPU stands in for the accelerator, under another name."""
    script = """
import jax
from jax._src import xla_bridge
from ddspmm_jax.runtime.progress import tick

xla_bridge.register_backend_factory("other", xla_bridge.make_cpu_client)
jax.config.update("jax_platforms", "other")
assert jax.lax.scan(lambda total, step: (total + step, tick(step)), 0, jax.numpy.arange(30))[0] == 435
"""
    subprocess.run([sys.executable, "-c", script], check=True)
