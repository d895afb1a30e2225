import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ddspmm_jax.diffusion.linear_algebra import inverse_cholesky, solve_positive_definite
from ddspmm_jax.diffusion.posterior import Solver, sample_posterior
from ddspmm_jax.diffusion.schedule import alpha_bars, log_even_steps

ROOTS = np.random.default_rng(0).standard_normal((2, 3, 4, 4), np.float32)


def ours(roots):
    matrices = roots @ roots.mT + jnp.eye(4)
    return solve_positive_definite(matrices, roots[..., 0]) + inverse_cholesky(matrices).sum(-1)


def batched(roots):
    matrices = roots @ roots.mT + jnp.eye(4)
    solved = jnp.linalg.solve(matrices, roots[..., :1])[..., 0]
    return solved + jnp.linalg.inv(jnp.linalg.cholesky(matrices)).sum(-1)


@pytest.mark.parametrize("transform", [jax.jit, jax.jacfwd, jax.jacrev])
def test_values_and_derivatives_are_those_of_batched_calls(transform):
    found, wanted = (jax.jit(jax.vmap(transform(function)))(ROOTS) for function in (ours, batched))
    np.testing.assert_allclose(found, wanted, atol=1e-5)


def test_a_cpu_gets_no_batched_lapack_call_from_the_sampler_under_vmap_and_grad():
    def mean(heard, key):
        steps = log_even_steps(alpha_bars(), 4, 10.0, 0.1)
        solver = Solver(0.75, 3.0, 1.0, 2)
        found = sample_posterior(
            key, lambda x, _: x / 2, lambda x: jnp.sin(heard * x).sum(0), steps, (2, 5, 3), solver
        )
        return found[0].mean()

    over_keys = jax.vmap(jax.value_and_grad(mean), (None, 0))
    keys = jax.random.split(jax.random.key(0))
    traced = jax.jit(jax.vmap(over_keys, (0, None))).trace(np.ones(3, np.float32), keys)
    text = traced.lower(lowering_platforms=("cpu",)).as_text()
    assert set(re.findall(r'@lapack_.*num_batch_dims = "(\d+)"', text)) == {"0"}
