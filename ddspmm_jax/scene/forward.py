"""From the synthesizers' controls to what a segment's recording should hold."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.printing import brief
from ddspmm_jax.core.signals import Tensor
from ddspmm_jax.dsp import synth
from ddspmm_jax.dsp.framing import overlap_add, short_time_spectra
from ddspmm_jax.dsp.room import curve_at, echo, echoing, impulse_response
from ddspmm_jax.dsp.spectral import power_spectrogram
from ddspmm_jax.dsp.synth import Controls
from ddspmm_jax.scene.segment import Segment
from ddspmm_jax.scene.transfer import passing
from ddspmm_jax.sources.base import analytic_power, stft_configs


@brief
class Forward(NamedTuple):
    """The forward model: the players, any accompaniment, the fitted room, and then any known operator.

    `spectrogram` and `waveform` each give a function of `Controls`, [players, frames, ...]. Make it outside
    a loop, since much is worked out first.
    """

    segment: Segment
    reverb: Tensor  # the model's own impulse response, [taps]
    room: bool  # whether the segment's was fitted

    def measured_spectrogram(self) -> Array:
        """The recording's power under a window of 64 ms, [frames, bins]."""
        grid = self.segment.grid
        return power_spectrogram(self.segment.audio, stft_configs(grid)[0].size, grid.hop_samples)

    def spectrogram(self) -> Callable[[Controls], Array]:
        """The mean of `measured_spectrogram`, over all phases and noise."""
        segment = self.segment
        grid = segment.grid
        stft = stft_configs(grid)[0]
        frequency_hz = np.arange(stft.bins) * (grid.rate_hz / stft.size)
        in_room = echoing(segment.acoustics, len(segment.mask), grid) if self.room else None
        floor = 10 ** (curve_at(segment.acoustics.floor_db, frequency_hz) / 10)
        passed = segment.transfer and passing(segment.transfer, frequency_hz, grid)

        def expected(controls: Controls) -> Array:
            sounds = analytic_power(controls, stft, grid), *(segment.accompaniment or [])[:1]
            power = sum(sound.partials + sound.noise for sound in sounds)
            power = (power + in_room(power) if in_room else power) + floor
            gain, added = passed(power) if passed else (1, 0)
            return gain * power + added

        return expected

    def waveform(self, key: Array, oscillator: str = "wavetable") -> Callable[..., Array]:
        """One sound like the segment's `audio`, [samples]. A call may give another `key` for its noise."""
        segment = self.segment
        grid = segment.grid
        known = segment.operator
        response = impulse_response(segment.acoustics, grid) if self.room else self.reverb[:0]
        background = _background(segment) if self.room or segment.accompaniment else 0.0
        shape = (len(segment.labels),) * bool(known) + segment.audio.shape
        fixed = jax.random.uniform(key, shape, minval=-1.0)

        def rendered(controls: Controls, fresh_key: Array | None = None) -> Array:
            white = fixed if fresh_key is None else jax.random.uniform(fresh_key, shape, minval=-1.0)
            if known:
                stems = jnp.matmul(
                    known.voices, synth.synthesize_each(controls, white, grid), precision=synth.EXACT
                )
                dry = known.gain * known.operator.on_players(stems / known.gain).sum(0)
            else:
                dry = synth.synthesize_together(controls, white, oscillator, grid)
            wet = synth.reverberate(synth.reverberate(dry, self.reverb), response) + background
            noise_key = jax.random.fold_in(key if fresh_key is None else fresh_key, 1)
            return known.gain * known.operator(wet / known.gain, noise_key) if known else wet

        return rendered


def _background(segment: Segment) -> Array:
    """The noise floor and the accompaniment are known only as powers, so they take the mixture's phases."""
    grid = segment.grid
    acoustics = segment.acoustics
    size = stft_configs(segment.grid)[0].size
    spectra = short_time_spectra(jnp.asarray(segment.audio), size, grid.hop_samples)
    power = 10 ** (curve_at(acoustics.floor_db, np.fft.rfftfreq(size, 1 / grid.rate_hz)) / 10)
    if segment.accompaniment:
        dry = segment.accompaniment[0].partials + segment.accompaniment[0].noise
        power += dry + echo(acoustics, dry, grid)
    share = jnp.sqrt(jnp.minimum(power * size / (jnp.abs(spectra) ** 2 + 1e-12), 1))
    audio = overlap_add(jnp.fft.irfft(spectra * share), grid.hop_samples) * (2 * grid.hop_samples / size)
    return audio[size // 2 :][: len(segment.audio)]
