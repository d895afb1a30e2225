"""Standard MIDI files, both ways."""

from ddspmm_jax.io.scores.midi.reading import read_midi, read_pretty_midi
from ddspmm_jax.io.scores.midi.writing import write_midi

__all__ = ["read_midi", "read_pretty_midi", "write_midi"]
