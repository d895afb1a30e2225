"""What the refiner is told of one segment."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.grid import GRID
from ddspmm_jax.core.signals import Tensor
from ddspmm_jax.dsp.spectral import loudness_db
from ddspmm_jax.dsp.synth import phase_cycles
from ddspmm_jax.refinement.partials import amplitudes, carriers


class Evidence(NamedTuple):
    """Arrays [lines, frames, ...], at the level of a model. The first five have an entry for each partial."""

    mixture: Tensor  # complex amplitudes
    stem: Tensor  # those of the line's masked share
    own: Tensor  # magnitudes of its synthesis
    others: Tensor  # those of the other sources' syntheses, added in power
    beating: Tensor  # complex: their power, turned by the angle that they gain on this partial in a frame
    levels_db: Tensor  # of the mixture, the stem and the synthesis
    f0_hz: Tensor
    cycles: Tensor  # the phase of the carriers' fundamental
    note: Tensor  # its index in the part, or REST


level_db = jax.vmap(loudness_db)


def gather(mixture: Tensor, stems: Tensor, syntheses: Tensor, f0_hz: Tensor, note: Tensor) -> Evidence:
    """`syntheses`, [sources, samples], begin with those of the lines, which alone have `stems`."""

    def line(row: tuple[Array, Array, Array]) -> tuple[Array, ...]:
        number, stem, own_hz = row
        found = amplitudes(jnp.concatenate([mixture[None], stem[None], syntheses]), carriers(own_hz))
        others = found[2:] * (np.arange(len(syntheses)) != number)[:, None, None]
        padded = jnp.pad(others, ((0, 0), (1, 1), (0, 0)))
        turns = (padded[:, 1:] * padded[:, :-1].conj()).sum(0)
        power = (others.real**2 + others.imag**2).sum(0)
        levels_db = level_db(jnp.stack([mixture, stem, syntheses[number]])).T
        return *found[:2], abs(found[2 + number]), jnp.sqrt(power), (turns[1:] + turns[:-1]) / 2, levels_db

    cycles = jax.vmap(lambda hz: phase_cycles(hz, None, GRID)[:, 0])(f0_hz)
    rows = jax.lax.map(line, (jnp.arange(len(stems)), stems, f0_hz))
    return Evidence._make([*rows, f0_hz, cycles, note])
