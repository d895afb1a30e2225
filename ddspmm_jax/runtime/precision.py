"""Products in float32. By default a GPU rounds their inputs to TensorFloat-32, and a TPU to bfloat16."""

import contextlib
from collections.abc import Iterator

import jax


def matmul_precision() -> str | None:
    """The highest, unless JAX has been told another. A CPU needs no telling."""
    asked = jax.config.jax_default_matmul_precision  # type: ignore[attr-defined]
    return asked or (None if jax.default_backend() == "cpu" else "highest")


@contextlib.contextmanager
def full_precision() -> Iterator[None]:
    """For whatever this thread traces meanwhile. It also serves as a decorator."""
    with jax.default_matmul_precision(matmul_precision()):
        yield
