"""What a line and a keyboard do when they share their notes, and so their partials.

A struck string's partials begin with a knock, keep their frequency, and fade. A singer's or a bow's waver.

What is left of the spectrum without its median over a quarter of a second is therefore the singer's.

- The octave. A line is moved down if that remainder also shows halfway between its harmonics, and up if its
  odd harmonics are missing there. So a man may sing from a treble-clef part, in any key. It takes 1.3 s in
  which no other line sounds, and a tone that is not perfectly steady.
- A wide vibrato. Where a singer is the only line, their pitch is first tracked in that remainder, within a
  tone of the note. The method starts from there.
- A rehearsal piano. A piano part with almost no notes of its own is left silent, with a warning, unless the
  recording has a piano's thump, stretched partials and even fades. It needs six notes of 0.35 s. A name such
  as "for rehearsal only" raises the bar.
"""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from ddspmm_jax.alignment import pitches
from ddspmm_jax.alignment.placement import Placement
from ddspmm_jax.alignment.templates import dies_away
from ddspmm_jax.core.grid import FRAME_S, SAMPLE_RATE_HZ
from ddspmm_jax.core.score import REST, Part, Score, all_notes
from ddspmm_jax.core.signals import midi_to_hz
from ddspmm_jax.dsp.framing import short_time_spectra

_BAND_HZ = (700, 4400)  # lower partials waver too little
_MOST_FRAMES = 300
_FEWEST_FRAMES = 40
_MOST_NOTES = 200
_FEWEST_NOTES = 6
_HELD_S = 0.35
# experiments/songs.py has cases like those that these were chosen on.
_ODD_SHARE = 0.24  # of the even harmonics' wavering
_LEAST_WAVERING = 0.04  # of the harmonics' amplitude; a key's strings beat too
_LEAST_SIGNS = 0.65
_LEAST_SIGNS_IF_OPTIONAL = 0.95
_OPTIONAL = re.compile(r"(?i)rehears|practi[cs]e|reduction|probe|einstudier|r[ée]p[ée]tition|prova|ensayo")


def _spectra(mono: np.ndarray, size: int, time_s: float, offsets_s: np.ndarray) -> np.ndarray:
    centres = np.rint((time_s + offsets_s) * SAMPLE_RATE_HZ).astype(int)
    return np.abs(short_time_spectra(mono, size, centres))


def _spread(items: np.ndarray, most: int) -> np.ndarray:
    return items[np.linspace(0, len(items) - 1, min(len(items), most)).astype(int)]


def _odd_share(amplitude: np.ndarray, wavering: np.ndarray, f0_hz: np.ndarray) -> float:
    """How much wavers halfway between the harmonics of `f0_hz`, for what does on them. NaN if little does."""
    numbers = np.arange(1, 17)
    bin_hz = SAMPLE_RATE_HZ / 1024
    inside = np.searchsorted(_BAND_HZ, f0_hz[:, None, None] * numbers) == 1
    tried_hz = f0_hz[:, None, None] * 2 ** (np.linspace(-80, 80, 17)[:, None] / 1200)
    frames = np.arange(len(f0_hz))

    def comb(spectra: np.ndarray, below: float) -> np.ndarray:
        bins = np.rint(tried_hz * (numbers - below) / bin_hz).astype(int) * inside
        return (spectra[frames[:, None, None], bins] * inside).sum(axis=-1)

    best = comb(wavering, 0).argmax(axis=1)
    even, odd, *between = (comb(wavering, below)[frames, best].sum() for below in (0, 0.5, 0.25, 0.75))
    even = even - np.mean(between)
    odd = odd - np.mean(between)
    return odd / even if even > _LEAST_WAVERING * comb(amplitude, 0)[frames, best].sum() else np.nan


def _octave(mono: np.ndarray, part: Part, frames: np.ndarray, cents: np.ndarray) -> int:
    frames = _spread(frames, _MOST_FRAMES)
    around = np.array([_spectra(mono, 1024, k * FRAME_S, 0.016 * np.arange(-7, 8))[:, :320] for k in frames])
    amplitude = around[:, 7]
    wavering = (amplitude - np.median(around, axis=1)).clip(0)  # a median keeps a step and a fade
    f0_hz = midi_to_hz(part.pitch_at(frames * FRAME_S) + cents[frames] / 100)
    if _odd_share(amplitude, wavering, f0_hz) > _ODD_SHARE:
        return -12
    return 12 if _odd_share(amplitude, wavering, 2 * f0_hz) < _ODD_SHARE / 2 else 0


def octave_shifts(
    mono: np.ndarray, parts: Sequence[Part], cents: np.ndarray, known: np.ndarray
) -> np.ndarray:
    """For each part, 12 or -12 if its player is heard an octave away while only struck notes accompany them.

    `cents` is each frame's tuning, and `known` says whether it was recorded.
    """
    time_s = np.arange(len(cents)) * FRAME_S
    shifts = np.zeros(len(parts), int)
    if not any(dies_away(part).any() for part in parts):
        return shifts
    held = np.array([part.take(~dies_away(part)).note_at(time_s) != REST for part in parts])
    for voices in Score(tuple(parts)).players:
        frames = np.flatnonzero(held[voices[0]] & (held.sum(axis=0) == 1) & known)
        if len(frames) >= _FEWEST_FRAMES:
            shifts[voices] = _octave(mono, parts[voices[0]], frames, cents)
    return shifts


@dataclasses.dataclass(frozen=True)
class PianoSigns:
    """Three signs of a piano in the spectra around its written notes. Each is near 0 without one.

    The methods take log amplitudes, [notes, offsets, bins].
    """

    window_samples: int = 1536
    offsets_s: tuple[float, ...] = (-0.09, 0.06, 0.14, 0.22, 0.3)  # one before the strike, and four after it
    thump_bins: tuple[int, int] = (3, 10)  # 30 to 100 Hz, where the hammer's knock lies under the notes
    most_thump: float = 0.5  # a drum or a footfall must not suffice
    # The strings' inharmonicity at middle C, the semitones in which it doubles, and its least value.
    stiffness: float = 3.3e-4
    stiffness_semitones: float = 8.5
    least_stiffness: float = 1.2e-4
    # A partial counts if it lies clear of its harmonic, but nearer to it than to the next.
    least_stretch: float = 0.014
    least_stretch_hz: float = 25.0
    most_stretch_harmonics: float = 0.4
    top_hz: float = 4500.0
    fading_bins: int = 300
    clear_partial: float = 0.8  # above the mean of the bins around it
    most_bend: float = 0.12  # between the slopes of a partial that fades evenly
    least_fall: float = 0.02
    chance_partials: int = 10  # so few even partials say nothing

    def thump(self, level: np.ndarray) -> float:
        """How much the lowest bins rise at the strike."""
        low = level[..., slice(*self.thump_bins)].mean(axis=-1)
        return min(np.median(low[:, 1] - (low[:, 0] + low[:, -1]) / 2), self.most_thump)

    def stretch(self, level: np.ndarray, pitch: np.ndarray) -> float:
        """A stiff string's upper partials lie above the harmonics. As far below them there is only chance."""
        from scipy.ndimage import maximum_filter1d, uniform_filter1d  # slow to import, and seldom needed

        numbers = np.arange(3, 25)
        stiffness = self.stiffness * 2 ** ((pitch[:, None] - 60) / self.stiffness_semitones)
        stretch = np.sqrt(1 + np.maximum(stiffness, self.least_stiffness) * numbers**2) - 1
        hz = midi_to_hz(pitch[:, None]) * numbers
        apart = (stretch > self.least_stretch) & (stretch * hz > self.least_stretch_hz)
        apart &= (stretch * numbers < self.most_stretch_harmonics) & (hz < self.top_hz)
        steady = level[:, 1:4].min(axis=1)
        peaks = maximum_filter1d(steady - uniform_filter1d(steady, 15), 3)
        bins_per_hz = np.array(self.window_samples / SAMPLE_RATE_HZ)
        bins = np.rint([hz * (1 + stretch), hz * (1 - stretch)] * apart * bins_per_hz)
        above, below = np.take_along_axis(peaks[None], bins.astype(int), axis=-1).sum(axis=(1, 2))
        return (above - below) / max(apart.sum(), 1)

    def fading(self, level: np.ndarray) -> float:
        """How many more partials fall evenly than rise evenly."""
        from scipy.ndimage import maximum_filter1d, uniform_filter1d

        middle = level[:, 2, : self.fading_bins]
        slopes = np.diff(level[:, 1:, : self.fading_bins], axis=1)
        partial = middle == maximum_filter1d(middle, 5)
        partial &= middle > uniform_filter1d(middle, 21) + self.clear_partial
        even = slopes.mean(axis=1)[partial & (np.abs(np.diff(slopes, axis=1)).max(axis=1) < self.most_bend)]
        excess = (even < -self.least_fall).sum() - (even > 0).sum()
        return excess / np.sqrt((len(even) + self.chance_partials) * len(level))

    def total(self, mono: np.ndarray, onset_s: np.ndarray, pitch: np.ndarray) -> float:
        """The sum of the three, for notes of these onsets and pitches in 16 kHz audio."""
        amplitude = np.array(
            [_spectra(mono, self.window_samples, x, np.array(self.offsets_s)) for x in onset_s]
        )
        level = np.log(amplitude + 1e-5 * amplitude.max() + 1e-20)
        return float(self.thump(level) + self.stretch(level, pitch) + self.fading(level))


def absent_pianos(mono: np.ndarray, placement: Placement, tuning_cents: float) -> list[range]:
    """The voices of each that is heard neither as a piano nor in notes of its own, as in a choir's score."""
    parts = placement.parts
    absent = []
    for voices in Score(tuple(parts)).players:
        if parts[voices[0]].instrument != "piano" or len(voices) == len(parts):
            continue
        onset_s, offset_s, pitch = all_notes(parts[k] for k in voices)
        held = np.minimum(offset_s, len(mono) / SAMPLE_RATE_HZ) > onset_s + _HELD_S
        notes = _spread(np.flatnonzero(held), _MOST_NOTES)
        if len(notes) < _FEWEST_NOTES or pitches.has_own_notes(placement.spectra, parts, voices):
            continue
        least = _LEAST_SIGNS_IF_OPTIONAL if _OPTIONAL.search(parts[voices[0]].name) else _LEAST_SIGNS
        if PianoSigns().total(mono, onset_s[notes], pitch[notes] + tuning_cents / 100) < least:
            absent.append(voices)
    return absent
