import jax
import numpy as np
import pytest

from ddspmm_jax.runtime import batching


@pytest.mark.parametrize(
    ("count", "sizes"), [(0, []), (1, [2]), (5, [2, 2, 2]), (16, [32]), (65, [32, 32, 32])]
)
def test_batches_fit_the_work_and_share_one_upload_of_the_weights(monkeypatch, count, sizes):
    calls = []

    def run_batch(shared, batch):
        calls.append((shared, np.size(batch)))
        return batch

    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(batching, "compiled", lambda *_, **__: run_batch)
    assert list(batching.map_segments(lambda shared, item: item, np.ones(3), range(count), 32)) == list(
        range(count)
    )
    assert [size for _, size in calls] == sizes
    assert all(isinstance(shared, jax.Array) and shared is calls[0][0] for shared, _ in calls)


def test_items_of_other_shapes_get_batches_of_their_own():
    items = [np.full(size, k, np.float32) for k, size in enumerate([2, 2, 3, 2])]
    found = batching.map_segments(lambda shared, item: shared * item.sum(), 10.0, items, 2)
    assert list(found) == [0, 20, 60, 60]


def test_an_accelerator_multiplies_in_float32_unless_told_otherwise(monkeypatch):
    def precision(_, x):
        return x * ("HIGHEST" in str(jax.make_jaxpr(jax.numpy.dot)(np.ones(2), np.ones(2))))

    monkeypatch.setattr(jax, "default_backend", lambda: "tpu")
    assert list(batching.map_segments(precision, None, [1], 1)) == [1]
    with jax.default_matmul_precision("bfloat16"):
        assert list(batching.map_segments(precision, None, [1], 1)) == [0]
