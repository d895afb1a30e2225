"""`ddspmm edit`: the report, served on loopback, with edits that are made in the recording.

An edited passage is a band over the chart, whose label opens it again. Putting a player or a passage in tune
clears its notes' changes of pitch, and later ones count from there. The note is played at once, at the
recording's rate and channels; keys `1` and `3` compare it with the original. Ctrl+Z undoes, and Ctrl+Shift+Z
redoes.

A typed number may have a decimal comma, any minus sign and its unit, as in `−2,5 dB`. Anything that is not
one number in the field's range is refused with the reason, and so is `1,200` cents, which has two readings. A
drag that goes further sideways than up or down zooms, even if it begins on a note. While "the passage in
view" is selected, playback does not move the view.

Each change is saved in the result's `edits.json` before the page shows it, and the estimate's own files stay
as they are. The toolbar says if a change could not be saved. The last 200 steps can be undone, also after a
restart. A list that another program wrote or changed has no steps to undo; use Remove in the table of edits.

Dropped files, up to 1 GiB together, go to `ddspmm estimate` with its defaults, one job at a time. The new
result is named after the recording, lies beside the others, and replaces none. The form is then emptied for
the next piece.
"""
