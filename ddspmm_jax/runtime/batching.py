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


@functools.partial(jax.jit, static_argnames=("function", "options"))
def _run_batch(shared: Any, batch: Any, *, function: Callable[..., Any], options: tuple) -> Any:
    def on_device(shared: Any, items: Any) -> Any:
        def one(item: Any) -> Any:
            return function(shared, *item, **dict(options))

        if len(jax.tree.leaves(items)[0]) > 1:
            return jax.vmap(one)(items)
        return jax.tree.map(lambda x: x[None], one(jax.tree.map(lambda x: x[0], items)))

    if jax.local_device_count() == 1:
        return on_device(shared, batch)
    mesh, split = _mesh(), PartitionSpec("segments")
    return jax.shard_map(
        on_device, mesh=mesh, in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False
    )(shared, batch)


def _batches(items: Iterable[tuple], per_device: int) -> Iterator[tuple[Any, int]]:
    """Each with its count of real items. Less work gets a smaller batch, by powers of two."""
    devices, items = jax.local_device_count(), iter(items)
    group = list(itertools.islice(items, per_device * devices))
    size = devices * min(per_device, 1 << ((len(group) - 1) // devices).bit_length())
    while group:
        yield jax.tree.map(lambda *x: np.stack(x), *group, *[group[-1]] * (size - len(group))), len(group)
        group = list(itertools.islice(items, size))


def map_segments(
    function: Callable[..., Any], shared: Any, items: Iterable[tuple], per_device: int, **options: Any
) -> Iterator[Any]:
    """`function(shared, *item, **options)` for each item, as NumPy arrays. `options` are static.

    `per_device` is the largest batch. The call compiles, and the work is done as the results are taken.
    """
    devices, batches = jax.local_device_count(), _batches(items, per_device)
    if (first := next(batches, None)) is None:
        return iter(())
    # The weights go up once, and stay for all batches.
    shared = jax.device_put(shared, NamedSharding(_mesh(), PartitionSpec()) if devices > 1 else None)
    program = compiled(_run_batch, shared, first[0], function=function, options=tuple(options.items()))

    def work(batch: tuple[Any, int]) -> list[Any]:
        results = jax.device_get(program(shared, batch[0]))
        return [jax.tree.map(operator.itemgetter(index), results) for index in range(batch[1])]

    threads = core_count() if jax.default_backend() == "cpu" and devices == per_device == 1 else 1
    return itertools.chain.from_iterable(in_order(work, itertools.chain([first], batches), threads))
