"""The phase-free loss: how well the sum of the sources' powers explains a segment."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.segments import ScoreFrames
from ddspmm_jax.core.signals import Tensor
from ddspmm_jax.dsp.loss import compress
from ddspmm_jax.dsp.room import Acoustics, curve_at, echoing
from ddspmm_jax.dsp.spectral import power_spectrogram
from ddspmm_jax.dsp.synth import Controls
from ddspmm_jax.scene.forward import Forward
from ddspmm_jax.scene.likelihood import Likelihood
from ddspmm_jax.scene.segment import Segment
from ddspmm_jax.scene.transfer import passing
from ddspmm_jax.sources.base import Power, analytic_power, stft_configs


class PhaseFree(Likelihood):
    """Our loss, and its constants."""

    takes_silent_voices = True

    magnitude_floor: float = 2e-4
    beating: float = 150.0  # how much less a bin counts where partials meet
    beating_in_short: float = 1e-4  # its share in notes too short for the beats to average out
    short_s: float = 0.55
    # Partials of unknown phase have a lower typical magnitude than their power's root.
    beating_bias: float = 0.1
    outliers: float = 640.0  # a squared error above its inverse counts only by its root
    edge_s: float = 0.06
    edge_gradient_scale: float = 0.5
    long_weight: float = 0.5  # of the long window, which tells the partials of low notes apart
    long_smear: float = 0.1  # the share of a frame's power that each neighbour hears in it

    def __call__(self, forward: Forward, key: Tensor) -> Callable[..., Array]:
        loss = power_loss(forward.segment, self)
        grid = forward.segment.grid

        def of_controls(controls: Controls, *acoustics: Acoustics) -> Array:
            return loss([[analytic_power(controls, stft, grid) for stft in stft_configs(grid)]], *acoustics)

        return of_controls

    def scale_gradients(self, f0_hz: Array, score: ScoreFrames) -> Array:
        """At a note's edge the window holds two pitches, and its pull toward a third is mostly false."""
        inside = jnp.minimum(jnp.minimum(score.since_s, score.until_s) / self.edge_s, 1)
        held_hz = jax.lax.stop_gradient(f0_hz)
        return held_hz + self.edge_gradient_scale ** (1 - inside**2) * (f0_hz - held_hz)


_DEFAULT = PhaseFree()
# The short fits of the room and the accompaniment trust quick notes' shared bins and edges less.
ROUGH = PhaseFree(beating=120.0, beating_in_short=1.0, edge_gradient_scale=0.1)


def _smeared(power: Array, share: float) -> Array:
    padded = jnp.concatenate([power[:1], power, power[-1:]])
    return (1 - 2 * share) * power + share * (padded[:-2] + padded[2:])


def _target(segment: Segment, constants: PhaseFree) -> tuple[Array, np.ndarray, Array]:
    """The recording's √magnitudes [frames, bins], each bin's frequency, and each cell's weight."""
    grid = segment.grid
    stfts = stft_configs(grid)
    # The spectrograms lie side by side, which halves the kernels to compile and to launch.
    target = compress(
        jnp.hstack([power_spectrogram(segment.audio, v.size, grid.hop_samples)[:, : v.bins] for v in stfts]),
        constants.magnitude_floor,
    )
    hz = np.hstack([np.arange(v.bins) * (grid.rate_hz / v.size) for v in stfts])
    weight = jnp.where(np.arange(len(hz)) < stfts[0].bins, 1, constants.long_weight) * segment.mask[:, None]
    return target, hz, weight


def _beating(segment: Segment, constants: PhaseFree) -> Array:
    """[frames, 1]: how much less a bin counts where partials meet."""
    score = segment.score
    voices = max(len(score.pitch), 1) if segment.present is None else segment.present.sum()
    held = (
        score.active * jnp.minimum((score.since_s + score.until_s) / constants.short_s, 1) + 1 - score.active
    ).prod(0) ** (1 / voices)
    return constants.beating * constants.beating_in_short ** (1 - held[:, None])


def power_loss(segment: Segment, constants: PhaseFree) -> Callable[..., Array]:
    """Squared error on √magnitude, between the recording and the sum of any sounds' power in the room.

    The returned function takes each source model's `power`, and optionally other acoustics.
    """
    grid = segment.grid
    floor = constants.magnitude_floor
    target, hz, weight = _target(segment, constants)
    beating = _beating(segment, constants)

    def diffusing(acoustics: Acoustics) -> Callable[[Array], Array]:
        echo = echoing(acoustics, len(target), grid)
        hiss = 10 ** (curve_at(acoustics.floor_db, hz) / 10)
        return lambda dry: echo(dry) + hiss

    in_own_room = diffusing(segment.acoustics)
    passed = segment.transfer and passing(segment.transfer, hz, grid)

    def loss(sounds: Sequence[list[Power]], acoustics: Acoustics | None = None) -> Array:
        short, long = summed([*sounds, segment.accompaniment] if segment.accompaniment else sounds)
        dry = jnp.hstack(
            [short.partials + short.noise, _smeared(long.partials + long.noise, constants.long_smear)]
        )
        partials = jnp.hstack([short.partials, long.partials])
        squares = jnp.hstack([short.squares, long.squares])
        diffuse = (diffusing(acoustics) if acoustics else in_own_room)(dry)
        if passed:
            gain, added = passed(dry + diffuse)
            dry *= gain
            partials *= gain
            squares *= gain**2
            diffuse = gain * diffuse + added
        prediction = compress(dry + diffuse, floor)
        # 0 where one partial has a bin to itself. Elsewhere phases, which no model knows, decide the level.
        shared = 1 - squares / (partials + diffuse + 1e-12) ** 2
        # They weight the error, and a fit must not lower it by making itself uncertain.
        shared, magnitude = jax.lax.stop_gradient((shared, prediction**2))
        error = (prediction * (1 - constants.beating_bias * shared) - target) ** 2
        error /= 1 + beating * shared * magnitude
        return (weight * 2 * error / (1 + jnp.sqrt(1 + constants.outliers * error))).sum()

    return loss


def summed(sounds: Sequence[list[Power]]) -> list[Power]:
    """The power of several sounds together, for each spectrogram."""
    return jax.tree.map(lambda *x: sum(x[1:], x[0]), *sounds)


def phase_free_loss(segment: Segment, constants: PhaseFree = _DEFAULT) -> Callable[..., Array]:
    """Our loss, as a function of `Controls`, [players, frames, ...], and optionally of other acoustics."""
    loss = constants(Forward(segment, None, True), None)
    return lambda controls, *acoustics: loss(
        segment.without_padding(
            controls._replace(f0_hz=constants.scale_gradients(controls.f0_hz, segment.score))
        ),
        *acoustics,
    )
