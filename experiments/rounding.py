"""Runs a command on the CPU as a TPU would by default: products' inputs are rounded to bfloat16.

python experiments/rounding.py evaluate --data=DUETS --methods=fast --out=runs/rounded

Products that ask for full precision keep it. Give it an --out of its own, as kept results cannot tell.
"""

import jax
from jax.interpreters import mlir
from jaxlib.mlir.dialects import stablehlo

from ddspmm_jax.cli.main import main


def rounded_product(context, *inputs, dimension_numbers, precision, **_):
    if precision is None:
        inputs = [stablehlo.reduce_precision(x, exponent_bits=8, mantissa_bits=7) for x in inputs]
    contracting, batching = dimension_numbers
    dimensions = stablehlo.DotDimensionNumbers.get(*map(list, (*batching, *contracting)))
    (result,) = context.avals_out
    result_type = mlir.ir.RankedTensorType.get(result.shape, mlir.dtype_to_ir_type(result.dtype))
    return [stablehlo.dot_general(result_type, *inputs, dimensions)]


if __name__ == "__main__":
    mlir.register_lowering(jax.lax.dot_general_p, rounded_product, platform="cpu")
    main()
