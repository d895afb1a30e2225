"""One source's synthesizers: harmonic oscillators, filtered noise and reverberation."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ddspmm_jax.core.grid import GRID, Grid
from ddspmm_jax.core.printing import brief
from ddspmm_jax.core.signals import Tensor
from ddspmm_jax.dsp.framing import hann, overlap_add, short_time_spectra

NOISE_VARIANCE = 1 / 3  # of uniform noise on [-1, 1]
TABLE_POINTS = 2048
EXACT = jax.lax.Precision.HIGHEST  # GPUs and TPUs default to less than float32, which is audible


@brief
class Controls(NamedTuple):
    """What the synthesizers are given at each frame."""

    f0_hz: Float[Tensor, "*sources frames"]
    amplitudes: Float[Tensor, "*sources frames harmonics"]  # zero above Nyquist
    noise: Float[Tensor, "*sources frames bands"]  # filter magnitudes, evenly spaced up to Nyquist

    def power(self) -> Float[Tensor, "*sources frames"]:
        """The mean square of the sound."""
        return (self.amplitudes**2).sum(-1) / 2 + NOISE_VARIANCE * (self.noise**2).mean(-1)

    def scaled(self, gain: Float[Tensor, "*sources frames"]) -> "Controls":
        """With each frame's amplitudes multiplied by its `gain`."""
        return Controls(self.f0_hz, self.amplitudes * gain[..., None], self.noise * gain[..., None])

    def filtered(self, gain_at: Callable[[Array], Array], grid: Grid = GRID) -> "Controls":
        """With each partial and each band of noise multiplied by the gain at its frequency in Hz."""
        partials_hz = self.f0_hz[..., None] * np.arange(1, self.amplitudes.shape[-1] + 1)
        noise_hz = jnp.linspace(0, grid.rate_hz / 2, self.noise.shape[-1])
        return Controls(self.f0_hz, self.amplitudes * gain_at(partials_hz), self.noise * gain_at(noise_hz))

    def at_level(self, level_db: Float[Tensor, "*sources frames"]) -> "Controls":
        """The same spectra, at this power in dB re full scale."""
        return self.scaled(10 ** (level_db / 20) * jax.lax.rsqrt(self.power() + 1e-20))


def below_nyquist(f0_hz: Array, harmonics: int, grid: Grid = GRID) -> Array:
    """[..., harmonics]: whether each harmonic of `f0_hz` can be sampled at the grid's rate."""
    return f0_hz[..., None] * np.arange(1, harmonics + 1) < grid.rate_hz / 2


def band_weights(bands: int, size: int) -> np.ndarray:
    """[bands, bins]: interpolates noise bands linearly onto the bins of an FFT."""
    position = np.linspace(0, bands - 1, size // 2 + 1)
    return np.maximum(0, 1 - np.abs(position - np.arange(bands)[:, None])).astype(np.float32)


def _following(x: Array) -> Array:
    return x.__array_namespace__().concatenate([x[1:], x[-1:]])


def _faded(now: Array, later: Array) -> Array:
    fade_in = hann(2 * now.shape[-1])[: now.shape[-1]]
    return (now * (1 - fade_in) + later * fade_in).ravel()


def phase_cycles(f0_hz: Array, start_cycles: Array | None, grid: Grid) -> Float[Tensor, "frames hop"]:
    """The integral of linearly interpolated F0, wrapped at every frame to keep float32 exact enough."""
    rate = f0_hz * grid.frame_s
    change = (_following(f0_hz) - f0_hz) * grid.frame_s
    if start_cycles is None:
        ends = jax.lax.associative_scan(lambda a, b: (a + b) % 1.0, (rate + change / 2) % 1.0)
        start_cycles = jnp.pad(ends[:-1], (1, 0))
    fraction = np.arange(grid.hop_samples, dtype=np.float32) / grid.hop_samples
    phase = start_cycles[:, None] + rate[:, None] * fraction + change[:, None] * (fraction**2 / 2)
    return phase - phase.__array_namespace__().floor(phase)


def wavetable(
    controls: Controls, start_cycles: Array | None = None, grid: Grid = GRID
) -> Float[Tensor, " samples"]:
    """The harmonic part, read from one period per frame. `start_cycles` fixes each frame's phase."""
    count, harmonics = controls.amplitudes.shape
    angles = np.outer(np.arange(1, harmonics + 1), np.arange(TABLE_POINTS + 2)) * (2 * np.pi / TABLE_POINTS)
    amplitudes = jnp.concatenate([controls.amplitudes, controls.amplitudes[-1:]])
    tables = jnp.matmul(amplitudes, np.sin(angles).astype(np.float32), precision=EXACT).ravel()
    position = phase_cycles(controls.f0_hz, start_cycles, grid) * TABLE_POINTS
    point = jnp.clip(position.astype(int), 0, TABLE_POINTS)
    index = point + (TABLE_POINTS + 2) * jnp.arange(count)[:, None]
    between = position - point

    def read(at: Array) -> Array:
        left, right = (tables.at[i].get(mode="promise_in_bounds") for i in (at, at + 1))
        return left + (right - left) * between

    return _faded(read(index), read(index + TABLE_POINTS + 2))


def direct_sum(
    controls: Controls, start_cycles: Array | None = None, grid: Grid = GRID
) -> Float[Tensor, " samples"]:
    """The same as `wavetable`, by a sine per harmonic and sample: slower on CPUs, but free of scatters."""
    numbers = np.arange(1, controls.amplitudes.shape[-1] + 1, dtype=np.float32)
    sines = jnp.sin(2 * np.pi * phase_cycles(controls.f0_hz, start_cycles, grid)[..., None] * numbers)
    now, later = (
        jnp.einsum("tnh,th->tn", sines, amplitudes, precision=EXACT)
        for amplitudes in (controls.amplitudes, _following(controls.amplitudes))
    )
    return _faded(now, later)


OSCILLATORS = {"wavetable": wavetable, "direct": direct_sum}


def white_noise(key: Array, frame_numbers: Array, grid: Grid = GRID) -> Float[Tensor, " samples"]:
    """Noise that depends on the frame's number alone, so that overlapping segments agree."""
    keys = jax.vmap(jax.random.fold_in, (None, 0))(key, frame_numbers)
    return jax.vmap(lambda k: jax.random.uniform(k, (grid.hop_samples,), minval=-1.0))(keys).ravel()


def filtered_noise(
    magnitudes: Float[Tensor, "frames bands"], white: Float[Tensor, " samples"]
) -> Float[Tensor, " samples"]:
    """`white` through a zero-phase filter that fades from each frame's magnitudes to the next's."""
    hop = len(white) // len(magnitudes)
    spectra = short_time_spectra(jnp.pad(white, (0, hop)), 2 * hop, hop)
    magnitudes = jnp.concatenate([magnitudes, magnitudes[-1:]])
    response = jnp.matmul(magnitudes, band_weights(magnitudes.shape[-1], 2 * hop), precision=EXACT)
    return overlap_add(jnp.fft.irfft(spectra * response), hop)[hop:-hop]


def reverberate(
    dry: Float[Tensor, " samples"], response: Float[Tensor, " taps"]
) -> Float[Tensor, " samples"]:
    """`dry` plus its convolution with `response`, whose first tap is a delay of one sample."""
    if not response.size:
        return dry
    size = -(-(dry.size + response.size) // 8192) * 8192
    wet = jnp.fft.irfft(jnp.fft.rfft(dry, size) * jnp.fft.rfft(jnp.pad(response, (1, 0)), size), size)
    return dry + wet[: dry.size]


def synthesize(
    controls: Controls,
    white: Array,
    start_cycles: Array | None = None,
    oscillator: str = "wavetable",
    grid: Grid = GRID,
) -> Float[Tensor, " samples"]:
    """One dry source: a hop of samples for each frame."""
    return OSCILLATORS[oscillator](controls, start_cycles, grid) + filtered_noise(controls.noise, white)


def _harmonic_part(controls: Controls, oscillator: str, grid: Grid) -> Array:
    """Off the CPU it takes the `direct_sum`: a wavetable's gradient is a scatter with repeated indices."""

    def tones(name: str) -> Callable[[Controls], Array]:
        return lambda voices: jax.vmap(lambda one: OSCILLATORS[name](one, None, grid))(voices)

    return jax.lax.platform_dependent(controls, cpu=tones(oscillator), default=tones("direct"))


def synthesize_each(
    controls: Controls, white: Float[Tensor, "sources samples"], grid: Grid = GRID
) -> Float[Tensor, "sources samples"]:
    """Several dry sources, in the form whose gradient suits the device."""
    return _harmonic_part(controls, "wavetable", grid) + jax.vmap(filtered_noise)(controls.noise, white)


def synthesize_together(
    controls: Controls, white: Array, oscillator: str = "wavetable", grid: Grid = GRID
) -> Float[Tensor, " samples"]:
    """The sum of several dry sources. Independent noises add in power, so one filter serves them all."""
    noise = filtered_noise(jnp.sqrt((controls.noise**2).sum(0) + 1e-30), white)
    return _harmonic_part(controls, oscillator, grid).sum(0) + noise
