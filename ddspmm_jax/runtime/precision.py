"""Products in float32. By default a GPU rounds their inputs to TensorFloat-32, and a TPU to bfloat16."""

import contextlib
from collections.abc import Callable, Iterator
from typing import TypeVar

import jax

T = TypeVar("T")
R = TypeVar("R")


def matmul_precision() -> str | None:
    """The highest, unless JAX has been told another. A CPU needs no telling."""
    asked = jax.config.jax_default_matmul_precision  # type: ignore[attr-defined]
    return asked or (None if jax.default_backend() == "cpu" else "highest")


@contextlib.contextmanager
def full_precision() -> Iterator[None]:
    """For whatever this thread traces meanwhile. It also serves as a decorator."""
    with jax.default_matmul_precision(matmul_precision()):
        yield


def with_callers_settings(function: Callable[[T], R]) -> Callable[[T], R]:
    """For another thread, which would not see the precision and the device that hold in this one."""
    precision = matmul_precision()
    device = jax.config.values["jax_default_device"]

    def call(argument: T) -> R:
        with jax.default_matmul_precision(precision), jax.default_device(device):
            return function(argument)

    return call
