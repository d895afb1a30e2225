"""Recordings in.

- Libsndfile: WAV of any depth, RF64, AIFF, FLAC, Ogg Vorbis, Opus.
- FFmpeg, which comes with PyAV: MP3, M4A (AAC and Apple Lossless), AAC, WMA, AC-3, AMR, CAF, Wave64, WavPack;
  the sound of MP4, QuickTime, Matroska, WebM, AVI and MPEG files.

Playlists are refused, so a file never causes another file or an address to be opened.

The models hear one channel at 16 kHz, without DC offset, at the mean power of the file's channels. Stems keep
the file's own rate and channels.

What the reader does with a file that:

- Is several files joined end to end, or a chained Ogg stream: all are read.
- Changes its sample rate or channels on the way: later parts are converted to the first, with a notice.
- Was written to a pipe, so that its header states no length, or 2 GiB: it is read to its end.
- Holds more sound than its header states, as after a recorder's crash: it is read to its end, with a notice.
- Has several sound tracks: the default one is read, with a notice.
- Has packets that cannot be decoded: silence takes their place, with a notice. Damaged FLAC and Ogg are
  refused.
- Has channels out of phase: they are inverted before mixing, with a notice.
- Has a channel 40 dB below the loudest: it is left out, with a notice.
- Has a channel of timecode, a click, hum, a 1 kHz tone or hiss beside the music: it is left out, and is
  silent in stems and remixes, with a notice.
- Is clipped, or sampled below 16 kHz: the estimate allows for it, with a notice.
- Is silent throughout, truncated, or has NaN or infinite samples: refused.

A channel holds no music if its level and spectrum stay the same for 2 s or more and it is no held note, or if
it has only copies of up to three sounds of 0.12 s or less. Timecode or a click that is mixed into the music
stays there.

A cut cannot be detected in a file that states no length, such as a piped WAV, an untagged MP3 or bare AAC.

The clock
---------

Time 0 is the first sample of the sound, also in a video. An encoder's delay is removed where the file states
it. Otherwise the usual one is assumed: 1,105 samples for MP3, and 1,024 for bare AAC. In other containers
that state none, such as AVI, times can be off by up to 50 ms. Each join between MP3 or AAC files keeps the
encoders' padding, as it does in a player: about 50 ms at 44.1 kHz.

Long recordings
---------------

Beyond 32 MiB, the samples are kept in a temporary file, which takes 4 bytes a sample and channel in `TMPDIR`
and goes when the process ends. `Recording.samples` is then a memory map, and serves as any other array.
"""
