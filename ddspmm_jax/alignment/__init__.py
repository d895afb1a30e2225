"""Brings a score to a recording's clock and pitch, and says whether the two belong together.

It is plain NumPy. The way through the score uses no trained weights, and the notes on it the note model.

What happens when
-----------------

- Repeats are left out or added, or the recording is one movement or passage: followed; a warning gives the
  path.
- A cut, or a repeat that is not written: followed; the warning also gives its time.
- A false start: under 30 s, then a pause, then the same place again: left out, with a warning.
- Tuning, talk, applause or other music before, between or after: left out, with a warning.
- A dropout, or a span marked `--missing`: counts neither for nor against any note.
- A passage far softer than the others: treated as a loud one.
- A very low instrument, such as a contrabassoon: heard by its upper harmonics, so it keeps its written
  pitches.
- Seven or more players at once: aligned and transposed as usual, but single notes are taken as written.
- A long pause: waited for; no note is held through it.
- A player who is only in the score, such as a rehearsal piano: left silent, with a warning.
- Mains hum at 50 or 60 Hz: ignored; a warning if it is within 20 dB of the music.
- A = 442: `tuning_cents`.
- A = 415, or any offset up to 150 cents: `tuning_cents`, with the written pitches kept; a warning past 50
  cents.
- The tuning moves by 40 cents or more: `drift`, with a warning.
- The score, or a player, is at another pitch or octave: transposed, with a warning. A player's voices move
  together.
- A note is clearly played a semitone, a tone or an octave away, or not at all: followed and marked as a
  `departure` or not `played`, with a warning. A chord's lower notes, ornaments, slides, and struck or plucked
  notes are taken as written.
- A written slide: followed, in `bends_cents`.
- A trill, mordent or tremolo: a note for each sound that is heard, all but the first marked `extra`.
- A grace note: as long as it is played, before the beat or leaning on it.
- An aligned score outlasts the recording: kept whole, with a warning.
- A player or a passage is not heard, or the score explains under 85 % of the sound: a warning.
- The excerpt's confidence is under 0.7; or under 0.8, if the times were kept, the whole is under 0.7, or the
  ensemble has seven or more players: a warning in capitals, first in the list.
- Confidence under 0.6, with at least 20 notes and 3 s, and no player that fits: `InputError`.

Method
------

1. Hum (`hum.py`) is found and subtracted in spectra of 2 s, which tell its lines from a low note's.
2. Tuning (`spectra.py`, `tuning.py`) is the circular mean of the spectral peaks' distances from equal
   temperament, tracked second by second. The peaks then go on a semitone grid at that tuning. Where the
   score's partials are dense, as in a large ensemble or a line below C2, lower peaks count too
   (`density.py`). A passage of three or more notes that lies over 15 dB under the loudest has its peaks
   raised first (`levelling.py`); noise and a chord's ring are not raised.
3. The path (`routes.py`, `jumps.py`, `sections.py`). The score is folded into blocks of bars, linked as its
   repeats and jumps allow. A few probes of 10 s give the key and the tempo. A Viterbi search on pitch
   classes, every 128 ms, follows the links for free, and pays to leave the score and to enter it again. Past
   four million cells it keeps near the path of a coarser search, so its cost is linear in the recording.
4. Warping (`features.py`, `warp.py`, `dtw.py`) compares pitch classes, attacks and pauses every 32 ms, in
   each section that is played without a jump. Each level searches a band of 200 frames around the path of a
   level four times coarser. If the score explains under 70 % of the sound, steps 3 and 4 run again on the
   notes' own partials.
5. Keys (`placement.py`, `pitches.py`). Each poorly heard player is tried within 26 semitones. Octaves are
   told apart by the lower pitch's odd harmonics, where no other note covers them.
6. Trust (`follow.py`, `findings.py`). A note is heard if its harmonics are present and stronger than those a
   semitone either side. A low note needs no fundamental if two harmonics in a row are there, and among seven
   or more players the others' fundamentals do not count against a note. Every note counts once, so warping
   cannot hide wrong notes by shortening them. Jumps help a wrong score too: a path that leaves the score must
   have 78 % of its notes heard (70 % if it explains 94 % of the sound), and two more for each leaving or
   entering. Otherwise the score is taken straight through.
7. The notes (`notes.py`). The note model in `transcription/` hears the recording, given the warped score.
   From that come each player's octave and presence, then each voice's onsets and ends within 0.6 s of the
   warped ones, and then each note's pitch. The notes of a chord share one onset. Unwritten breaths become
   rests; a struck or plucked note keeps its written length. Bar lines fall on the onsets.
8. Ornaments (`ornaments.py`) are divided where the balance of their two pitches turns, or the level dips.

The searches are written here because `librosa.sequence.dtw` holds the full cost matrix and imports numba, and
has neither links nor free waiting outside the music.

Limits
------

- A cut or an unwritten repeat of under about 3 s may be warped over. The chord at a jump may be lost.
- A false start with no pause after it is followed as a repeat. An unwritten cadenza is left out as other
  sound.
- A recording that stops within a second or two of a movement's end is given the last notes all the same.
- A score of one line, against a recording of the whole ensemble, is followed less surely: an inner or a bass
  line may be refused, and a wrong line may pass with only the warning that the score explains little of the
  sound.
- A clip of a few seconds may fit a passage of another piece.
- Under `auto`, a score that is off by less than about 0.1 s is left alone. Use `always`.
- A wrong or an unplayed note is often missed where another player has its pitch or its octave, and always if
  it is under 0.1 s. A keyboard is never moved by octaves.
- Among seven or more players, wrong notes and octave slips are not sought. A wrong score has up to about 70 %
  of its notes heard there, so it may get the warning in capitals and not be refused.
- A very low note is not heard if its first eight harmonics are all 34 dB under the strongest partial that
  sounds.
- A drift is followed at up to 10 cents a second, in recordings of 10 s or more. A new pitch taken in a pause
  is followed only if it is within a quarter tone of the old one.
- A vibrato of nearly a semitone either way, with no piano beside it, can put the tuning a quarter tone off.
- Slow bowed attacks are placed where they become audible, which in sampled strings is 30 ms or more after
  note-on.
- Gaps under 40 ms between notes are closed, and the last note of a phrase tends to end late.
- A clip under a second has so few notes that a right score may get the warning in capitals.
"""

from ddspmm_jax.alignment.match import Match, match_score

__all__ = ["Match", "match_score"]
