"""Holds the package to its shape annotations while the tests run. Other annotations are left to mypy."""

import beartype
import jaxtyping


def checked(function):
    if isinstance(function, type):
        return function
    function.__annotations__ = {
        name: hint
        for name, hint in function.__annotations__.items()
        if isinstance(hint, type) and issubclass(hint, jaxtyping.AbstractArray)
    }
    return beartype.beartype(function) if function.__annotations__ else function


PACKAGES = [f"ddspmm_jax.{name}" for name in ("dsp", "sources", "priors", "methods")]
jaxtyping.install_import_hook(PACKAGES, "shapes.checked")
