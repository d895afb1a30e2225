"""Each player's pitch, loudness and timbre from an ensemble recording and its score."""
