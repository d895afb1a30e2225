"""Edits of an estimate, made in its curves and in the recording.

How the recording is edited
---------------------------

The recording is the sum of its stems, and only the edited player's stem changes.

1. The stem is split into its notes, each with its echo, by their harmonics and the fitted room. So a double
   stop's other note stays, and an edited note's echo follows it under the next one.
2. A note's pitch is changed by advancing its phase along the edited curve. No sound moves by as much as a
   period, so timing, the stereo image and all partials are kept.
3. Shifting one player's share of a partial that two players have would lose up to 3 dB, and beat. Each
   auditory band is given its level back.

The files hold floats, so nothing is clipped; a warning says if an edit takes one above full scale.

Outside a span, the samples are the recording's own; the edit fades in and out over 20 ms inside it. A note's
edit reaches from 0.2 s before the note to the end of its echo, which the fitted room sets. Any part of a
remix is computed from that part of the stems and half a second on either side, and equals the same part of
the whole.

Some edits cannot be made in the recording. The player is then synthesized into it, with their place among the
channels and the fitted reverberation, but nothing above the model's band (8 kHz). A warning says so.

- Another instrument, or a timbre changed in a CSV file: that player, where it changed.
- A frame raised by more than 30 dB in a CSV file: that player, there.
- Any change to a CSV file, in a folder without `estimated.npz`: that player, throughout.
- A stretch: everyone.
"""
