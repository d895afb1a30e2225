import functools

import jax
import numpy as np
import pytest

from ddspmm_jax.dsp import lookup


@pytest.mark.parametrize(("shape", "length"), [((2, 5, 30, 8), 45), ((3, 9, 16), 64)])
def test_the_dense_sum_equals_the_scattered_one_in_value_and_gradient(shape, length):
    rng = np.random.default_rng(0)
    windows, weights = rng.random(shape, np.float32), rng.random((shape[-3], length), np.float32)
    starts = rng.integers(0, length - shape[-1] + 1, shape[:-1])

    @functools.partial(jax.jit, static_argnums=0)
    def both_ways(form):
        value, backward = jax.vjp(lambda x: form(x, starts, length), windows)
        return value, *backward(weights)

    for dense, scattered in zip(both_ways(lookup._dense), both_ways(lookup._scattered), strict=True):
        np.testing.assert_allclose(dense, scattered, rtol=1e-5)


def test_a_product_finds_the_same_rows():
    table, index = np.arange(12, dtype=np.float32).reshape(4, 3), np.array([[3, 0], [1, 1]])
    for form in (lookup._rows_by_product, lookup.rows_at):
        np.testing.assert_array_equal(jax.jit(form)(table, index), table[index])
