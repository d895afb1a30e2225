"""Folders of labelled stems.

Hidden files and other folders are passed over. The files' codes must agree with the folder's, except in
URMP's own `15_Surprise`, whose trombone is filed as `tpt`.

A column of confidence, as in CREPE's `take.f0.csv`, makes frames under 0.5 unvoiced. Times may be in
milliseconds, as PESTO saves them: the heading says so, or steps of 1 to 100 do. Without F0 labels, a tracker
finds the pitch. Without MIDI, the notes come from the F0; a repeated note with no break in it reads as one.

Of the Philharmonia's library, only the phrases and the notes of 1.5 s or more are read, and none that is
muted, plucked, trilled or otherwise out of the ordinary. A file that is empty or has no pitch in its
instrument's range is left out with a warning. For training, each instrument's files are joined into solos of
24 s, at one gain.

A piece is selected by its number (`07`), its composition (`Fugue`) or a solo file's name without the suffix,
in any case. The library's files are also selected by any part of their names, such as `Fs4`, `phrase` or
`forte`, and by pitch class, such as `Fs`. A name that matches nothing is an error.

One message lists every faulty file before any pitch is tracked: files that are missing or unreadable, audio
or labels that are cut short, codes that disagree, and labels that are not the pitch of their audio, or are
0.1 to 2 s out of step with it. What only tracking can show, such as a recording with no pitched sound, is
listed after it.
"""
