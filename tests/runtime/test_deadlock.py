"""With JAX 0.10, batched LAPACK calls on all cores at once never end. Each case has a process and a limit."""

import os
import subprocess
import sys

import jax
import pytest

LIMIT_S = 300
OWN_METHOD = """
import jax, jax.numpy as jnp, numpy as np
from ddspmm_jax.runtime.batching import map_segments

def factor(matrices, scale):
    return jax.lax.fori_loop(0, 50, lambda k, x: x + jnp.linalg.cholesky((k + scale) * matrices).sum(), 0.0)

matrices = np.tile(np.eye(36, dtype=np.float32), (375, 1, 1))
assert len(set(map(float, map_segments(factor, matrices, np.arange(1.0, 17.0), 1)))) == 16
"""
POSTERIOR = """
import jax, numpy as np
from ddspmm_jax.diffusion.posterior import Solver, sample_posterior
from ddspmm_jax.diffusion.schedule import alpha_bars, log_even_steps
from ddspmm_jax.runtime.batching import map_segments

def two_samples(steps, seed):
    def sample(key):
        solver = Solver(0.75, 3.0, 1.0, 4)
        return sample_posterior(key, lambda x, _: x / 2, lambda x: x.sum(0), steps, (2, 375, 18), solver)[0]

    return jax.vmap(sample)(jax.random.split(jax.random.key(seed)))

found = list(map_segments(two_samples, log_even_steps(alpha_bars(), 8, 10.0, 0.1), range(8), 1))
assert len(found) == 8 and np.isfinite(found).all()
"""

pytestmark = pytest.mark.skipif(jax.__version_info__ >= (0, 12), reason="only an older JAX can hang so")


@pytest.mark.parametrize(
    ("script", "devices"),
    [(OWN_METHOD, 1), (POSTERIOR, 1), (POSTERIOR, 4)],
    ids=["own method", "posterior", "posterior on four devices"],
)
def test_segments_that_factor_matrices_come_to_an_end(script, devices):
    env = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": str(devices)}
    subprocess.run([sys.executable, "-c", script], env=env, check=True, timeout=LIMIT_S)
