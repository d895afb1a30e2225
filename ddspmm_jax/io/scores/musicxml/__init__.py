"""MusicXML, read with the standard library.

The reader is our own because music21 sends an end repeat without a start back to the file's first bar, and
loses every repeat of a file whose signs it cannot pair up.

Repeats, jumps and movements
----------------------------

Signs count on whichever staff they stand. A `<sound>` holds, whatever the words beside it say. Without one,
words and symbols are read: "D.C.", "Menuetto da capo", "Dal segno al Coda", "To Coda", "Fine", 𝄋 and 𝄌.

- An end repeat with no start: back to the end repeat, last ending or final bar line before it, within the
  movement.
- Endings: by their numbers, such as "1, 2" or "1-3"; a bracket may stop short, and the last may be missing.
- A da capo or dal segno: back once, without repeats unless it says "con repetizione" or `after-jump`; the
  ending that holds the fine, or else the last.
- A da capo with no fine: up to the heading "Trio", or else a final bar line, or else a change of key after a
  repeat.
- Bars after the jump, such as a coda or a second trio: after the fine.
- Signs that would leave a bar unplayed, or a dal segno with no segno: those signs are passed over, with a
  notice.

MusicXML does not mark movements. One starts where the bar numbers start again, or at a heading such as "II."
after a closing bar line. In a file that is numbered straight through, one also starts after a final bar line,
or at a new metre and tempo with no double bar line and 40 bars on each side. A trio, a variation or a coda
stays in its movement, and so does a section whose jump leads back into it.

Notes and tempo
---------------

- Ties: one note, with the first one's `note_id`.
- Transposing parts: at sounding pitch, also where the transposition changes within a bar.
- A pickup, or a bar split by a repeat: as long as its notes.
- Grace notes: sounded, from the beat on, each for a 32nd and together for at most half of the main note.
- A trill, a mordent or a tremolo: one note, marked with its other pitch: by the ornament's accidental, the
  bar's or the key's.
- A string's harmonic: one note at its sound, from `<harmonic>` or from diamond heads.
- A whole-bar rest: as long as the bar, whatever length the file gives it.
- A bar under a % sign: as the bar before it, on the staff that has the sign.
- A note, tie or tempo with `time-only`: on those passes alone. The words "2nd time only" do nothing without
  it.
- Cue notes, chord symbols, and hidden notes that spell out an ornament: left out.
- An ossia, or any other staff whose type is not `regular`: left out.
- Another verse's notes in a part with lyrics: small ones, or a second voice that keeps to the first's pitches
  or seldom appears: left out where the first voice sings.
- Unpitched percussion: left out, with a notice.
- A tempo: from `<sound tempo>`, or else a metronome mark, also "c. 60" or a metric modulation.
- Only words, such as "Adagio" or "Schnell": 50 to 160 quarters a minute: everywhere if the file has no
  number, and otherwise at a new time signature.
- No tempo at all: 120 quarters a minute, with a notice.

Turns and fermatas are not written out. `Score.notation` keeps the document, in which each `<note>` has the id
`n` followed by its `note_id`.

Pizzicato
---------

- "pizz.": every note up to "arco", "ord.", "nat.", "col legno" or the movement's end. An "ord." after "sul
  pont." or "sul tasto" ends only that.
- "+" on a bowed instrument's note, or a snap pizzicato's sign: that note.
- "L.H. pizz.": the notes marked "+". Without any, those up to "arco", or else the one note.
- "quasi pizz.", or any of these for a wind player or a singer: nothing.
"""
