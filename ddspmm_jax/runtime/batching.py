"""Runs one function over many segments: batched to a memory budget, and sharded over the devices."""

import functools
import itertools
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ddspmm_jax.runtime.programs import compiled
from ddspmm_jax.runtime.threads import core_count, in_order

_MOST_PER_DEVICE = 16


def segments_per_device(segment_gb: float, memory_gb: float) -> int:
    device = jax.local_devices()[0]
    budget_gb = memory_gb or (device.memory_stats() or {}).get("bytes_limit", 0) / 2e9
    fitting = int(budget_gb / segment_gb)
    return min(max(fitting, 1), _MOST_PER_DEVICE)


def _mesh() -> Mesh:
    return Mesh(np.array(jax.local_devices()), ("segments",))


@functools.cache
def _jitted(function: Callable[[Any, Any], Any], batched: bool) -> Any:
    function, split = jax.vmap(function, (None, 0)) if batched else function, PartitionSpec("segments")
    if jax.local_device_count() > 1:
        specs = PartitionSpec(), split
        function = jax.shard_map(function, mesh=_mesh(), in_specs=specs, out_specs=split, check_vma=False)
    return jax.jit(function)


def _batches(items: Iterable[Any], per_device: int) -> Iterator[tuple[Any, int]]:
    """Each with its count of real items, or 0 for one item without a batch's axis.

    Less work gets a smaller batch, by powers of two.
    """
    devices, items = jax.local_device_count(), iter(items)
    group = list(itertools.islice(items, per_device * devices))
    size = devices * min(per_device, 1 << ((len(group) - 1) // devices).bit_length())
    while group:
        padded = [*group, *[group[-1]] * (size - len(group))]
        yield (jax.tree.map(lambda *x: np.stack(x), *padded), len(group)) if size > 1 else (group[0], 0)
        group = list(itertools.islice(items, size))


def map_segments(
    function: Callable[[Any, Any], Any], shared: Any, items: Iterable[Any], per_device: int
) -> Iterator[Any]:
    """`function(shared, item)` for each item, as NumPy arrays.

    `per_device` is the largest batch. The call compiles, and the work is done as the results are taken.
    """
    devices, batches = jax.local_device_count(), _batches(items, per_device)
    if (first := next(batches, None)) is None:
        return iter(())
    # The weights go up once, and stay for all batches.
    shared = jax.device_put(shared, NamedSharding(_mesh(), PartitionSpec()) if devices > 1 else None)
    program = compiled(_jitted(function, first[1] > 0), shared, first[0])

    def work(batch: tuple[Any, int]) -> list[Any]:
        results = jax.device_get(program(shared, batch[0]))
        return [jax.tree.map(operator.itemgetter(index), results) for index in range(batch[1])] or [results]

    threads = core_count() if jax.default_backend() == "cpu" and devices == per_device == 1 else 1
    return itertools.chain.from_iterable(in_order(work, itertools.chain([first], batches), threads))
