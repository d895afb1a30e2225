"""Runs a command on the CPU as a TPU would by default: products' inputs are rounded to bfloat16.

python experiments/rounding.py evaluate --data=DUETS --methods=fast --out=runs/rounded

Products that ask for full precision keep it. Give it an --out of its own, as kept results cannot tell.
"""

import jax
from jax._src.lax.lax import _dot_general_lower
from jax.interpreters import mlir
from jaxlib.mlir.dialects import stablehlo

from ddspmm_jax.cli.main import main


def rounded_product(context, *inputs, **options):
    if options["precision"] is None:
        inputs = [stablehlo.reduce_precision(x, exponent_bits=8, mantissa_bits=7) for x in inputs]
    return _dot_general_lower(context, *inputs, platform="cpu", **options)


if __name__ == "__main__":
    mlir.register_lowering(jax.lax.dot_general_p, rounded_product, platform="cpu")
    main()
