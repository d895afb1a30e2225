"""Indexing in the form that suits the device.

Scatters, which include the gradients of gathers, are quick on a CPU, slow on a TPU, and not repeatable on
a GPU. There, products with one-hot matrices take their place.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ddspmm_jax.core.signals import Tensor
from ddspmm_jax.dsp.framing import overlap_add
from ddspmm_jax.dsp.synth import EXACT


def rows_at(table: Tensor, index: Tensor) -> Array:
    """`table[index]`, for indices within it."""
    return jax.lax.platform_dependent(table, index, cpu=lambda t, i: t[i], default=_rows_by_product)


def _rows_by_product(table: Array, index: Array) -> Array:
    return jnp.tensordot(jax.nn.one_hot(index, len(table), dtype=table.dtype), table, 1, precision=EXACT)


def add_windows(
    windows: Float[Tensor, "*sources frames count width"],
    starts: Int[Tensor, "*sources frames count"],
    length: int,
) -> Float[Tensor, "frames length"]:
    """For each frame, the sum of windows that begin at `starts`. Each must lie within `length`."""
    return jax.lax.platform_dependent(
        windows, starts, cpu=lambda w, s: _scattered(w, s, length), default=lambda w, s: _dense(w, s, length)
    )


def _scattered(windows: Array, starts: Array, length: int) -> Array:
    """Whole windows are scattered at once, which is several times faster than a gather for each bin."""
    frames, _, width = windows.shape[-3:]
    # Without barriers, XLA fuses these reshapes into loops, which then divide to find each element.
    apart = jax.lax.optimization_barrier
    canvas = jax.lax.scatter_add(
        jnp.zeros(frames * length),
        apart(starts + length * jnp.arange(frames)[:, None]).reshape(-1, 1),
        apart(windows).reshape(-1, width),
        jax.lax.ScatterDimensionNumbers((1,), (), (0,)),
        mode="promise_in_bounds",
    )
    return apart(apart(canvas).reshape(frames, length))


def _dense(windows: Array, starts: Array, length: int) -> Array:
    """Each window is shifted within a block of twice its width, so the product need only pick blocks."""
    frames, count, width = windows.shape[-3:]
    block, offset = jnp.divmod(starts.reshape(-1, frames, count), width)
    shift = jax.nn.one_hot(offset[..., None] + jnp.arange(width), 2 * width)
    shifted = (windows.reshape(-1, frames, count, width, 1) * shift).sum(-2)
    picked = jax.nn.one_hot(block, -(-length // width))
    return overlap_add(jnp.einsum("sfnb,sfnw->fbw", picked, shifted, precision=EXACT), width)[:, :length]
