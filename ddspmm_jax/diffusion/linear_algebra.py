"""A positive definite matrix for each frame. A CPU factors them one by one, also under the caller's `vmap`.

JAX 0.10 splits a batched LAPACK call over XLA's thread pool, and waits for the parts on a thread of that same
pool. When all of its threads wait so, as with a program on each core, nothing ever goes on.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Float

Matrices = Float[Array, "frames size size"]
Vectors = Float[Array, "frames size"]


def _each_frame(function: Callable[..., Array], *arrays: Array) -> Array:
    """`sequential_vmap` has no reverse-mode derivative, so each caller brings its own."""
    in_turn = jax.vmap(sequential_vmap(function))
    return jax.lax.platform_dependent(*arrays, cpu=in_turn, default=jax.vmap(function))


def _solve_one(matrix: Array, vector: Array) -> Array:
    return jax.scipy.linalg.cho_solve((jnp.linalg.cholesky(matrix), True), vector)


def solve_positive_definite(matrices: Matrices, vectors: Vectors) -> Vectors:
    """[frames, size]: each frame's solution, from `matrices` [frames, size, size] and `vectors`."""
    return jax.lax.custom_linear_solve(
        lambda x: jnp.einsum("tij,tj->ti", matrices, x),
        vectors,
        lambda _, right_side: _each_frame(_solve_one, matrices, right_side),
        symmetric=True,
    )


def _invert_one(matrix: Array) -> Array:
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    return jax.scipy.linalg.solve_triangular(jnp.linalg.cholesky(matrix), identity, lower=True)


@jax.custom_jvp
def inverse_cholesky(matrices: Matrices) -> Matrices:
    """L⁻¹, where L is lower triangular and LLᵀ is the matrix."""
    return _each_frame(_invert_one, matrices)


@inverse_cholesky.defjvp
def _inverse_cholesky_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    inverse = inverse_cholesky(*primals)
    whitened = inverse @ tangents[0] @ inverse.mT
    lower_half = (jnp.tril(whitened) + jnp.tril(whitened, -1)) / 2
    return inverse, -lower_half @ inverse
