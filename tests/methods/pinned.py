"""Each method's curves on 3 s of the synthetic duet. After a change that is meant to move them, run:

python tests/methods/pinned.py
"""

from pathlib import Path

import numpy as np

import ddspmm_jax as dm
from ddspmm_jax.core.score import Score
from ddspmm_jax.evaluation.example import example_stems
from ddspmm_jax.methods import METHODS

PINS = Path(__file__).with_suffix(".npz")
# Rounding grows under the paper's loss and in long stochastic runs. So the fits pin that loss for two steps,
# the paper's rules are pinned on ours, and the stochastic samplers stop early.
STEADIED = {
    "fit": {"steps": 2},
    "fit_original": {"steps": 2},
    "paper": {"steps": 4, "likelihood": "phase_free"},
    "authors": {"steps": 4, "likelihood": "phase_free", "guidance_weight": 20.0},
    "posterior": {"steps": 8},
    "dps": {"steps": 3},
    "mpgd": {"steps": 3},
    "daps": {"steps": 3},
}


def curves_of(method):
    """Pitch in cents and loudness in dB, [2, players, frames]."""
    violin, cello = example_stems()
    mixture = (violin.audio + cello.audio)[:48000]
    score = Score((violin.part, cello.part)).excerpt(0, 3)
    settings = {"method": method, "align": "never", "tuning": False} | STEADIED.get(method, {})
    params = dm.estimate(mixture, score, **settings).params
    return np.stack([1200 * np.log2(params.f0_hz / 440), params.loudness_db])


if __name__ == "__main__":
    np.savez_compressed(PINS, **{method: curves_of(method) for method in METHODS})
