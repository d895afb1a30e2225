"""Standard MIDI files, both ways.

What the reader does with each thing that a file may have:

- Foreign chunks, and unknown or malformed meta events: passed over; their time counts.
- Conductor or empty tracks, notes under 3 ms: left out.
- Drums: on channel 10, or on any that a bank or a message of GS, XG or General MIDI 2 gives to them: left
  out, with a notice.
- Keyswitches: notes below A0, or an octave outside the instrument's range and apart from its music: left out,
  with a notice.
- All Notes Off, All Sound Off or a mode message: it ends the channel's notes.
- Legato overlaps, except on a keyboard, harp or guitar: a note ends where the next starts, if they overlap by
  at most 0.11 s, or by at most 0.25 s and 45 % of the shorter note.
- A note that is never released: it ends at the channel's next note, with a notice.
- Program changes in a track: one player, on the instrument that plays most notes.
- A track's channels, or tracks of one name, that take turns: one player.
- A track's further channel with another program: another player; or, if it has only chords of three notes or
  more, chord symbols: left out, with a notice.
- A first bar that is shorter than those after it: a pickup.
- Names that are not UTF-8: read in the Western, Japanese, Chinese, Korean or Cyrillic encoding in which they
  name instruments.
"""

from ddspmm_jax.io.scores.midi.reading import read_midi, read_pretty_midi
from ddspmm_jax.io.scores.midi.writing import write_midi

__all__ = ["read_midi", "read_pretty_midi", "write_midi"]
