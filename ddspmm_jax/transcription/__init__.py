"""The note model: a small network that hears where each instrument's notes sound, begin and end.

It has one token for each piano key and frame. It is given the instruments, and a roughly aligned score if
there is one. Its outputs are log-odds, two for each frame. It runs in NumPy, and trains in JAX.

    spectra.py, rolls.py   its inputs
    network.py             the network
    hearing.py             a whole recording's activations
    decoding.py, bends.py  from those to a voice's notes, and to a starting F0
    rooms.py, unscored.py  the room's echo, and a player whom the score lacks

experiments/train_note_model.py trains it, and docs/models.md says on what.
"""
