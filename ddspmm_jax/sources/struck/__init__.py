"""Strings that are struck or plucked, and then left to ring.

Nothing is trained. The sound starts from a few formulas, and is fitted to each 12 s of the recording.

- Player: level, colour, decay by partial, the curves of tuning and stiffness along the keyboard, and the
  damping in each frame, which is the pedal.
- Key: tuning, stiffness, and the levels of 48 stretched partials and 8 bands of noise.
- Note: force, brightness, decay, damping, and the time of the strike, within 60 ms of the aligned onset.
- Frame: a small departure of each group of partials, for the beating of the strings.

A quick fit of the other players shares that loss. The method then estimates them against the piano's fitted
sound. Afterwards each key gets one tuning and one stiffness for the whole piece: the medians of its notes'.

Velocities are relative, since a recording's gain is unknown. The median note has 64, and 12 dB doubles it, as
in General MIDI. The level is the mean of three: the note's power, its lower partials in dB, and its noise.
Power alone is mostly the fundamental's, which depends on the key and the room. Releases stay the aligner's.

Its curves
----------

A voice's curves describe each note from its onset until the voice's next, so also through a rest. After that
the note rings on from its last values, for up to 6 s, or until its key is struck again. The onsets are the
score's, so a note cannot be added in a CSV file.

- `timbre_0` to `timbre_19`: partials 1 to 16, 20, 26, 34 and 48, in dB re `loudness_db`.
- `timbre_20` to `timbre_27`: noise in the octaves from 62.5 Hz to 8 kHz, likewise.
- `timbre_28`: log10 of the inharmonicity coefficient, read at the onset.
- `timbre_29`: dB/s that released strings lose; small under the pedal.
- `timbre_30`: this note's multiple of that.
- `timbre_31`: seconds from the onset to the strike; 0 as estimated.

Plucked strings
---------------

`guitar`, `harp` and `harpsichord` use the same model with other starting values, and so do the notes that a
score marks as pizzicato. Where a voice has both bowed and plucked notes, the plucked ones move to a further
voice of that player, under `voices/`. A pitch has one tuning and no vibrato, so bends and slides are not
followed.
"""
