"""The page that shows an estimate.

Its figures, each with the size from which a note counts, are:

- Cents: from the written note, in equal temperament on the ensemble's own A. It is `ensemble_cents` of
  notes.csv, unless another note replaced it. A player's distance is the median of its size, so sharp and flat
  notes do not cancel; 15 cents.
- Timing: the player's onset less the median of the others who begin on the same beat, or without bars within
  0.12 s. A note that begins alone has none, and a doubtful onset is neither timed nor used. In a duet, one
  player's late is the other's early, but a gap over 0.15 s is not laid to a pianist; 40 ms.
- Balance: the player's level during the note less that of the loudest other player. It is power, not a model
  of hearing; −10 dB.

A figure that was not measured is blank, and counts in no median. A vibrato of "none" was measured.

Notes shorter than 0.15 s, or 0.25 s if sung, ornaments, and notes with a confidence under 0.5 are paler, and
come last in every ranking; a player's medians leave them out if 16 others remain. Onsets come from the
alignment, so trust a player's median timing more than one note's.

Two performances
----------------

Compare with… opens the `report.html` of another result of the same score file. Its curves, tempo and figures
appear in ochre beside this one's, and a further button plays it from the same note. Notes are joined by
`note_id`, pass by pass; a repeat that the other left out meets its last pass.

Two recordings' gains say nothing of the playing, so the other's levels are moved until the bars' median
difference is 0 dB. Two cards name the bars, and the passages of four bars, that differ most in level and in
tempo. The dynamics' heading compares the passage in view. Without bars, spans of 2 s serve. Notes are
compared by level and not by velocity, whose scale is each recording's own.
"""
