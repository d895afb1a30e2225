"""Scores in and out.

A part or track is one player, whatever its staves and chords. It is divided into as few monophonic voices as
hold its notes, highest first, and no note is dropped to make them fewer. Singers, winds, and players whom
`--instruments` names one by one keep the voices that MusicXML gives them, through rests and crossings. A part
with no notes is left out with a notice, and `--instruments` may name it or not. Pitches are MIDI numbers, as
they sound, and keep their microtones. Dynamics and pedals are not read.

Beats count from 1 in the signature's unit, so a quarter's pickup in 4/4 is beat 4 of bar 0. A bar that the
file does not count, such as `X1`, takes the number of its other half or of the ending that it replaces. Of
several files, the one with most bars gives the bars.

With a file for each part, the one with the fullest tempo marks gives the tempo, with a notice. It gives it to
a part that has no number of its own, to one that has only some of those marks, and to one that is as long in
beats but not in seconds. A MIDI file without a time signature takes another MIDI file's.

Microtones
----------

The quarter tone between E♭4 and E4 has the pitch 63.5, and its intonation is measured from there.

- MusicXML: any fraction in `<alter>`. A quarter-tone accidental without one also counts, to the end of its
  bar and along a tie.
- MIDI: a pitch bend that is held on a quarter tone through a note. Other bends are not read.
- A note list: a quarter tone, if every pitch in the list is within a cent of a semitone or a quarter tone.
  Otherwise all are rounded to semitones.

Instruments
-----------

Each player's instrument is the first of these that gives one:

1. `--instruments`, with one name per player. With one per voice, voices that get different names become
   different players.
2. The part's name, in English, German, French, Italian, Spanish and a few other languages, or abbreviated. A
   title such as "Trumpet Voluntary" does not outrank the program, and in a type 0 file it is not used.
3. Lyrics, or a singer's sound or program: a singer.
4. Codes in the file's name, one per track: `Sco_01_Jupiter_vn_vc.mid`.
5. MusicXML's instrument sound, or the General MIDI program.
6. A name such as "Soprano" or "Tenor". Among violins and cellos, "Alto" is a viola. "Bass" is a singer among
   singers, and a double bass beside a cello.
7. Words in the file's name, one per player: `flute and cello.mid`.
8. Signs of a piano, whose program is also every track's default: two staves, a hand's name such as "RH",
   chords on more than a quarter of the notes, or just two unnamed tracks that share a channel or have a
   chord.

Otherwise it is `any`, with a notice. A name of your own, such as `--instruments=erhu`, is kept.
`--instruments=bass` is the double bass, and a piccolo is a `flute`.

A keyboard with a track per hand is one player. `--instruments=piano` alone makes one piano of all tracks, and
a name for each track keeps them apart.
"""
