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

Function = Callable[..., Any]
_MOST_PER_DEVICE = 128  # the host holds the recordings of a batch
_SMALL_BATCHES = 16  # in a full one


def segments_per_device(segment_gb: float, memory_gb: float = 0.0) -> int:
    """What fits in `memory_gb`, or else in half an accelerator's memory. A CPU takes one at a time."""
    device = jax.local_devices()[0]
    budget_gb = memory_gb or (device.memory_stats() or {}).get("bytes_limit", 0) / 2e9
    fitting = int(budget_gb / segment_gb)
    return min(max(fitting, 1), _MOST_PER_DEVICE)


def _threads(per_device: int) -> int:
    return (
        core_count() if jax.default_backend() == "cpu" and jax.local_device_count() == per_device == 1 else 1
    )


def segments_at_once(per_device: int) -> int:
    """How many it takes to keep the devices, or a CPU's cores, busy."""
    return per_device * jax.local_device_count() * _threads(per_device)


def _mesh() -> Mesh:
    return Mesh(np.array(jax.local_devices()), ("segments",))


@functools.cache
def _over_batch(function: Function, batched: bool, **static: Any) -> Function:
    name = f"{function.__name__}{static}"
    split = PartitionSpec("segments")
    function = functools.partial(function, **static)
    function = jax.vmap(function, (None, 0)) if batched else function
    if jax.local_device_count() > 1:
        specs = PartitionSpec(), split
        function = jax.shard_map(function, mesh=_mesh(), in_specs=specs, out_specs=split, check_vma=False)
    function.__name__ = name  # type: ignore[attr-defined]  # a kept program is known by it
    return function


def _uploaded(shared: Any) -> Any:
    if jax.local_device_count() > 1:
        return jax.device_put(shared, NamedSharding(_mesh(), PartitionSpec()))
    return shared if jax.default_backend() == "cpu" else jax.device_put(shared)


def _shapes(tree: Any) -> tuple:
    """Equal for items that can share a batch."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, *map(np.shape, leaves)


def _batches(items: Iterable[Any], per_device: int) -> Iterator[tuple[Any, int]]:
    """Each with its count of real items, or 0 for one item without a batch's axis.

    Every size is another program, so there are two: a full batch, and a small one for less than half of it.
    """
    full, small = (jax.local_device_count() * x for x in (per_device, -(-per_device // _SMALL_BATCHES)))
    for _, alike in itertools.groupby(items, _shapes):
        size = 0
        while group := list(itertools.islice(alike, full)):
            size = size or (full if 2 * len(group) >= full else small)
            for first in range(0, len(group), size):
                real = group[first : first + size]
                padded = [*real, *[real[-1]] * (size - len(real))]
                yield (jax.tree.map(lambda *x: np.stack(x), *padded), len(real)) if size > 1 else (real[0], 0)


def compile_first(
    function: Function, shared: Any, items: Iterable[Any], per_device: int, **static: Any
) -> None:
    """Compiles the first program that `map_segments` will need for these arguments."""
    for batch, count in itertools.islice(_batches(items, per_device), 1):
        compiled(_over_batch(function, count > 0, **static), _uploaded(shared), batch)


def map_segments(
    function: Function, shared: Any, items: Iterable[Any], per_device: int, **static: Any
) -> Iterator[Any]:
    """`function(shared, item, **static)` for each item, as NumPy arrays, computed as they are taken.

    `per_device` is the largest batch. Neighbours of one shape share batches. On an accelerator, the next
    batch is put together while this one runs.
    """
    shared = _uploaded(shared)  # the weights go up once, and stay for all batches

    def work(job: tuple[Function, Any, int]) -> list[Any]:
        program, batch, count = job
        results = jax.device_get(program(shared, batch))
        return [jax.tree.map(operator.itemgetter(index), results) for index in range(count)] or [results]

    jobs = (
        (compiled(_over_batch(function, count > 0, **static), shared, batch), batch, count)
        for batch, count in _batches(items, per_device)
    )
    return itertools.chain.from_iterable(in_order(work, jobs, _threads(per_device), ahead=1))
