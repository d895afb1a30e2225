"""The phase-free loss: how well the sum of the sources' powers explains a segment."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.grid import Grid
from ddspmm_jax.core.segments import ScoreFrames
from ddspmm_jax.dsp import room
from ddspmm_jax.dsp.loss import compress
from ddspmm_jax.dsp.room import Acoustics
from ddspmm_jax.dsp.spectral import power_spectrogram
from ddspmm_jax.dsp.synth import Controls
from ddspmm_jax.scene.segment import Segment
from ddspmm_jax.scene.tunable import Tunable
from ddspmm_jax.sources.kind import Power, View, drawn_power


class PhaseFree(Tunable):
    """The constants of the phase-free loss, as they suit a rough fit."""

    magnitude_floor: float = 2e-4
    beating: float = 120.0  # how much less a bin counts where partials meet
    beating_in_short: float = 1.0  # its share in notes too short for the beats to average out
    short_s: float = 0.55
    beating_bias: float = (
        0.1  # partials of unknown phase have a lower typical magnitude than their power's root
    )
    outliers: float = 640.0  # a squared error above its inverse counts only by its root
    edge_s: float = 0.06
    edge_trust: float = 0.1
    long_weight: float = 0.5  # of the long window, which tells the partials of low notes apart
    long_smear: float = 0.1  # the share of a frame's power that each neighbour hears in it


DEFAULTS = PhaseFree()


def views_of(grid: Grid) -> tuple[View, View]:
    return View(grid.samples(64), grid.samples(32) + 1, 64, 8), View(grid.samples(128), 128, 16, 8)


def _smeared(power: Array, share: float) -> Array:
    padded = jnp.concatenate([power[:1], power, power[-1:]])
    return (1 - 2 * share) * power + share * (padded[:-2] + padded[2:])


def scene_loss(segment: Segment, constants: PhaseFree = DEFAULTS) -> Callable[..., Array]:
    """Squared error on √magnitude, between the recording and the sum of any sounds' power in the room.

    The returned function takes each sound's `Kind.power`, and optionally other acoustics than the segment's.
    """
    grid, views, floor = segment.grid, views_of(segment.grid), constants.magnitude_floor
    heard = [
        compress(power_spectrogram(segment.audio, v.size, grid.hop_samples)[:, : v.bins], floor)
        for v in views
    ]

    score = segment.score
    held = (
        score.active * jnp.minimum((score.since_s + score.until_s) / constants.short_s, 1) + 1 - score.active
    ).prod(0) ** (1 / max(len(score.pitch), 1))
    beating = constants.beating * constants.beating_in_short ** (1 - held[:, None])

    def errors(number: int, power: Power, acoustics: Acoustics) -> Array:
        view, dry = views[number], power.partials + power.noise
        dry = _smeared(dry, constants.long_smear) if number else dry
        floor_db = room.curve_at(acoustics.floor_db, np.arange(view.bins) * (grid.rate_hz / view.size))
        diffuse = room.echo(acoustics, dry, grid) + 10 ** (floor_db / 10)
        made = compress(dry + diffuse, floor)
        # 0 where one partial has a bin to itself. Elsewhere phases, which no model knows, decide the level.
        shared = 1 - power.squares / (power.partials + diffuse + 1e-12) ** 2
        shared, magnitude = jax.lax.stop_gradient((shared, made**2))
        error = (made * (1 - constants.beating_bias * shared) - heard[number]) ** 2
        error /= 1 + beating * shared * magnitude
        return (2 * error / (1 + jnp.sqrt(1 + constants.outliers * error))).sum(-1)

    def loss(sounds: Sequence[list[Power]], acoustics: Acoustics = segment.acoustics) -> Array:
        short, long = summed([*sounds, segment.backdrop] if segment.backdrop else sounds)
        return (
            errors(0, short, acoustics) + constants.long_weight * errors(1, long, acoustics)
        ) @ segment.mask

    return loss


def summed(sounds: Sequence[list[Power]]) -> list[Power]:
    return jax.tree.map(lambda *x: sum(x[1:], x[0]), *sounds)


def wary_of_edges(f0_hz: Array, score: ScoreFrames, constants: PhaseFree) -> Array:
    """At a note's edge the window holds two pitches, and its pull toward a third is mostly false."""
    inside = jnp.minimum(jnp.minimum(score.since_s, score.until_s) / constants.edge_s, 1)
    held_hz = jax.lax.stop_gradient(f0_hz)
    return held_hz + constants.edge_trust ** (1 - inside**2) * (f0_hz - held_hz)


def phase_free_loss(segment: Segment, constants: PhaseFree = DEFAULTS) -> Callable[..., Array]:
    """`scene_loss`, as a function of the sources' controls."""
    of_sounds = scene_loss(segment, constants)

    def loss(controls: Controls, acoustics: Acoustics = segment.acoustics) -> Array:
        controls = controls._replace(f0_hz=wary_of_edges(controls.f0_hz, segment.score, constants))
        return of_sounds(
            [[drawn_power(controls, v, segment.grid) for v in views_of(segment.grid)]], acoustics
        )

    return loss
