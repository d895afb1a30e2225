"""DDSPMM in full: `fit` with the plain STFT, noise drawn at each step, and a step size that falls.

At 3,000 steps it falls where it does in the authors' later code.
"""

from typing import ClassVar

import optax

from ddspmm_jax.methods.fit import Fit


class FitOriginal(Fit):
    """The step size falls tenfold after two thirds of the steps."""

    title = "DDSPMM, original"
    defaults: ClassVar = {"stft": "plain", "noise": "fresh"}
    steps: int = 3000

    def schedule(self) -> optax.ScalarOrSchedule:
        return optax.piecewise_constant_schedule(self.rate, {2 * self.steps // 3: 0.1})
