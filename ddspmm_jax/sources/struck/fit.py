"""The differentiable instrument: each string has a tuning and a spectrum, and each note a force and a decay.

A string's partials never move, so a segment's spectrogram is one matrix product of envelopes and spectra.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.grid import Grid
from ddspmm_jax.core.level import LEVEL_DB
from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.dsp import analytic
from ddspmm_jax.dsp.lookup import rows_at
from ddspmm_jax.dsp.room import KNOTS_HZ, curve_at
from ddspmm_jax.dsp.spectral import HANN_POWER
from ddspmm_jax.dsp.synth import EXACT, Controls
from ddspmm_jax.sources.base import Fitting, Power, StftConfig
from ddspmm_jax.sources.struck import strings as s
from ddspmm_jax.sources.struck.strikes import Strikes

Variables = dict[str, Array]
STRIKE_DB = LEVEL_DB + 3  # of a note at the middle velocity
_GROUPS = len(s.GROUPS)
_ENVELOPES = len(s.GROUPS) + len(s.BANDS_HZ)
_TILT = np.append(np.log2(s.GROUPS), np.log2(s.BANDS_HZ / 500)).astype(np.float32)
_REGISTERS = np.arange(24, 109, 12)
_ATTACK_S = 0.005  # the share of the short window's energy that follows a strike is nearly a logistic curve
_MOST_DELAY_S = 0.06
_INAUDIBLE = 1e-11
_ALONE = 0.8  # a partial never quite has its bin to itself: a key's strings beat
# Each variable's first step, and the weights of its square and of its squared change along its second axis.
# Levels are in dB and tunings in cents; stiffness, decay and damping are logarithms.
_STEPS_AND_PENALTIES = {
    "player_level": (1.0, 0, 0),
    "player_colour": (1.0, 3e-5, 3e-4),
    "player_noise": (1.5, 1e-5, 0),
    "player_decay": (0.05, 1e-2, 1e-1),
    "player_damping": (0.15, 1e-3, 0),
    "pedal": (0.2, 5e-4, 1e-2),
    "register_cents": (1.0, 1e-5, 1e-4),
    "register_stiffness": (0.025, 1e-2, 1e-1),
    "string_cents": (1.0, 1e-4, 0),
    "string_stiffness": (0.015, 1.0, 0),
    "string_spectrum": (1.0, 1e-4, 0),
    "note_level": (1.5, 1e-4, 0),
    "note_tilt": (0.4, 1e-3, 0),
    "note_spectrum": (0.6, 3e-4, 0),
    "note_decay": (0.08, 2e-2, 0),
    "note_damper": (0.15, 5e-3, 0),
    "note_delay": (0.08, 1e-2, 0),
    "frame_level": (0.4, 1e-4, 2e-3),
    "frame_spectrum": (0.4, 5e-5, 5e-4),
}


def _spectra(partial_hz: Array, power: Array, stft: StftConfig, grid: Grid) -> Array:
    """[strings, groups, bins] from [strings, partials]. The groups lie side by side in one row."""
    count = min(stft.harmonics, len(s.NUMBERS))
    stride = stft.bins + 2 * stft.width
    alone = Controls(partial_hz[:, :count, None], jnp.ones((1, 1, 1, 1)), jnp.zeros((1, 1, 1, 1)))
    lobes = analytic.lobes(alone, stft.size, stft.width, grid)[:, :, 0, 0] * 2 * power[:, :count, None]
    centre = jnp.minimum(alone.f0_hz[..., 0] * (stft.size / grid.rate_hz), stft.bins + stft.width // 2)
    row = analytic.scatter_add(
        lobes, centre.astype(int) + stride * s.GROUP_OF_PARTIAL[:count], _GROUPS * stride
    )
    return row.reshape(-1, _GROUPS, stride)[..., : stft.bins]


def dense_powers(
    gains: Array, spectra: Array, bands: Array, stfts: Sequence[StftConfig], grid: Grid
) -> list[Power]:
    """From `gains` [frames, rows], the rows' `spectra` side by side, and the noise's [frames, bands]."""
    # Products of what cannot be heard would be denormal, and slow.
    partials = jnp.where(gains > _INAUDIBLE, gains, 0) @ jnp.where(spectra > _INAUDIBLE, spectra, 0)
    noise = bands @ np.hstack([HANN_POWER * s.band_shapes(v.size, grid.rate_hz)[:, : v.bins] for v in stfts])
    edges = np.cumsum([stft.bins for stft in stfts[:-1]], dtype=int)
    pairs = zip(jnp.split(partials, edges, 1), jnp.split(noise, edges, 1), strict=True)
    return [Power(tones, _ALONE * tones**2, hiss) for tones, hiss in pairs]


def _plan(notes: Strikes) -> dict[str, tuple]:
    """Each variable's shape and first step."""
    strings, frames = notes.ringing.shape
    voices = len(notes.current)
    count = len(notes.string)
    shapes = {
        "player_level": (voices, 1),
        "player_colour": (voices, len(KNOTS_HZ)),
        "player_noise": (voices, len(s.BANDS_HZ)),
        "player_decay": (voices, _ENVELOPES),
        "player_damping": (voices, 1),
        "pedal": (voices, frames),
        "register_cents": (voices, len(_REGISTERS)),
        "register_stiffness": (voices, len(_REGISTERS)),
        "string_spectrum": (strings, s.LEVELS),
        "note_spectrum": (count, _ENVELOPES),
        "frame_level": (voices, frames, 1),
        "frame_spectrum": (voices, frames, _ENVELOPES),
    }
    return {
        name: (shapes.get(name, (strings if name.startswith("string") else count, 1)), step)
        for name, (step, _, _) in _STEPS_AND_PENALTIES.items()
    }


def _penalty(x: Variables) -> Array:
    terms = (
        (l2 * (x[name] ** 2).sum() + (smoothness and smoothness * (jnp.diff(x[name], axis=1) ** 2).sum()))
        for name, (_, l2, smoothness) in _STEPS_AND_PENALTIES.items()
    )
    return sum(terms, jnp.zeros(()))


def _delay_s(x: Variables) -> Array:
    return _MOST_DELAY_S * jnp.tanh(x["note_delay"][:, 0])


class _Instrument:
    """The sound of one segment's strikes. What the variables do not change is worked out once."""

    def __init__(self, strings: s.Strings, notes: Strikes, grid: Grid) -> None:
        self.strings = strings
        self.notes = notes
        self.grid = grid
        self.frames = notes.ringing.shape[1]
        self.time_s = grid.time_s(self.frames).astype(np.float32)
        self.start_hz, self.start_stiffness = s.start_tuning(strings, notes.pitch)
        pitch = notes.pitch.clip(_REGISTERS[0], _REGISTERS[-1])
        self.register = jnp.maximum(1 - jnp.abs(pitch[:, None] - _REGISTERS) / 12, 0)
        self.player = notes.player[notes.string]  # of each note
        self.running_sum = jnp.triu(jnp.full((self.frames, self.frames), grid.frame_s))
        self.ringing_db = self._envelopes_of(notes.ringing)

    def _tuning(self, x: Variables) -> tuple[Array, Array]:
        """Each string's F0 in Hz, and its stiffness."""

        def moved(name: str) -> Array:
            by_register = rows_at(x[f"register_{name}"], self.notes.player) * self.register
            return by_register.sum(-1) + x[f"string_{name}"][:, 0]

        return self.start_hz * 2 ** (moved("cents") / 1200), self.start_stiffness + moved("stiffness")

    def _spectrum_db(self, x: Variables) -> Array:
        """[strings, levels]"""
        player = self.notes.player
        colour_db = jax.vmap(curve_at)(rows_at(x["player_colour"], player), self.start_hz[:, None] * s.KNOTS)
        own_db = jnp.concatenate([colour_db, rows_at(x["player_noise"], player)], -1)
        return s.start_levels_db(self.strings, self.start_hz) + own_db + x["string_spectrum"]

    def _damping_db_s(self, x: Variables) -> Array:
        return self.strings.damping_db_s * jnp.exp(x["player_damping"] + x["pedal"])

    def _note_values(self, x: Variables, lost_db: Array, moved_db: Array) -> Array:
        """[notes, ...]: the envelopes' start, decay and last change; the loss until release; the damper."""
        notes = self.notes
        velocity = jnp.where(notes.velocity > 0, notes.velocity / s.MIDDLE_VELOCITY, 1)[:, None]
        start_db = STRIKE_DB + 40 * jnp.log10(velocity)
        strike_db = start_db + rows_at(x["player_level"], self.player) + x["note_level"]
        strike_db += x["note_tilt"] * _TILT + x["note_spectrum"]
        decay = jnp.exp(rows_at(x["player_decay"], self.player) + x["note_decay"]) - 1
        released = (notes.offset_s / self.grid.frame_s).astype(int)
        at_release_db = rows_at(
            lost_db.ravel(), self.player * self.frames + released.clip(0, self.frames - 1)
        )
        # Before the segment, the pedal is taken to be as in its first frame.
        at_release_db += rows_at(lost_db[:, 0], self.player) * jnp.minimum(released, 0)
        singles = jnp.stack([at_release_db, jnp.exp(x["note_damper"][:, 0])], -1)
        # One look-up by voice and frame together would take a vast one-hot matrix off the CPU.
        last = notes.last_frame.clip(0, self.frames - 1)
        last_db = rows_at(moved_db.reshape(-1, _ENVELOPES), notes.voice * self.frames + last)
        return jnp.concatenate([strike_db, decay, last_db, singles], -1)

    def _envelopes_of(self, note: Array) -> Callable[[Variables], Array]:
        """In dB, [rows, frames, envelopes], for the note of each row and frame."""
        notes = self.notes
        # Once its voice has moved on, a note is known only by its last frame, and falls as any would.
        known = jnp.minimum(np.arange(self.frames), notes.last_frame[note])
        natural_db, known_db = (
            s.natural_fall_db(self.strings, self.start_hz[notes.string][note], at_s - notes.onset_s[note])
            for at_s in (self.time_s, known * self.grid.frame_s)
        )
        is_released = self.time_s > notes.offset_s[note]
        owner = self.player[note.min(axis=1)]
        is_current = (np.arange(self.frames) <= notes.last_frame[note])[..., None]
        in_voice = jax.nn.one_hot(notes.voice[note], len(notes.current)) * is_current

        def envelopes_db(x: Variables) -> Array:
            lost_db = jnp.matmul(self._damping_db_s(x), self.running_sum, precision=EXACT)
            moved_db = x["frame_level"] + x["frame_spectrum"]
            own = rows_at(self._note_values(x, lost_db, moved_db), note)
            strike_db, decay, last_db = jnp.split(own[..., :-2], 3, -1)
            at_release_db, damper = jnp.unstack(own[..., -2:], axis=-1)
            damped_db = is_released * damper * (rows_at(lost_db, owner) - at_release_db)
            wander_db = jnp.einsum("rtv,vte->rte", in_voice, moved_db) + ~is_current * last_db
            level_db = strike_db - natural_db - decay * known_db - damped_db[..., None] + wander_db
            return jnp.maximum(level_db, s.SILENT_DB)

        return envelopes_db

    def _partials(self, x: Variables, levels_db: Array) -> tuple[Array, Array]:
        """[strings, partials] each: the frequency in Hz, and the power."""
        f0_hz, stiffness = self._tuning(x)
        partial_hz = f0_hz[:, None] * s.partial_ratios(stiffness)
        power = s.power(levels_db[:, : len(s.KNOTS)] @ s.BETWEEN_KNOTS)
        return partial_hz, power * (partial_hz < self.grid.rate_hz / 2)

    def power(self, x: Variables, stfts: Sequence[StftConfig]) -> list[Power]:
        """The expected spectrograms."""
        age_s = self.time_s - rows_at(self.notes.onset_s + _delay_s(x), self.notes.ringing)
        levels_db = self._spectrum_db(x)
        gate = jax.nn.sigmoid(jnp.clip(age_s / _ATTACK_S, -25, 25))
        envelopes = s.power(self.ringing_db(x)) * gate[..., None]
        groups = envelopes[..., :_GROUPS].transpose(1, 0, 2).reshape(self.frames, -1)
        bands = (envelopes[..., _GROUPS:] * s.power(levels_db[:, None, len(s.KNOTS) :])).sum(0)
        partials = self._partials(x, levels_db)
        spectra = jnp.concatenate([_spectra(*partials, stft, self.grid) for stft in stfts], -1)
        return dense_powers(groups, spectra.reshape(groups.shape[1], -1), bands, stfts, self.grid)

    def params(self, x: Variables) -> SynthParams:
        """Each voice's curves, which describe its current note."""
        note = self.notes.current
        string = self.notes.string[note]
        levels_db = self._spectrum_db(x)
        f0_hz, stiffness = self._tuning(x)
        envelope_db = self._envelopes_of(note)(x)
        groups = self._partials(x, levels_db)[1] @ np.eye(_GROUPS, dtype=np.float32)[s.GROUP_OF_PARTIAL]
        shares = jnp.concatenate([groups, s.power(levels_db[:, len(s.KNOTS) :])], -1)
        loudness_db = 10 * jnp.log10((shares[string] * s.power(envelope_db)).sum(-1))
        relative_db = levels_db[string] + envelope_db[..., s.ENVELOPE_OF_LEVEL] - loudness_db[..., None]
        damping = self._damping_db_s(x)[self.notes.player[string], np.arange(self.frames)]
        singles = [stiffness[string], damping, jnp.exp(x["note_damper"][note, 0]), _delay_s(x)[note]]
        return SynthParams(
            f0_hz[string],
            jnp.where(self.time_s > self.notes.onset_s[note] - 1e-4, loudness_db, s.SILENT_DB),
            jnp.concatenate([relative_db, jnp.stack(singles, -1)], -1),
        )


def fitting(strings: s.Strings, notes: Strikes, grid: Grid) -> Fitting:
    """The differentiable sound of these strikes on such strings."""
    instrument = _Instrument(strings, jax.tree.map(jnp.asarray, notes), grid)
    return Fitting(_plan(notes), instrument.power, _penalty, instrument.params)
