"""A network that has learned the errors of estimates, and corrects pitch, loudness and stems.

1. The mixture, each line's masked stem and every synthesis are heterodyned along that line's F0. That gives
   the complex amplitudes of its lowest eight partials, every 32 ms.
2. Each such partial is a token. It hears its neighbours in time, the line's other partials, the partials of
   other lines that it collides with, and itself wherever the same pitch comes again. Nothing depends on the
   number or order of the players.
3. The network weights several linear estimates of the partial, such as its steady part, or the mixture less
   the others' steady parts. It does so twice (`refiner_stages`). The result corrects the stem, and with it
   the line's loudness.
4. Layers that reach two seconds either way (`curves.py`) then give the dry player's loudness and pitch. They
   also hear the line's high partials, and the room. Timbre stays as it was.

On a CPU, NumPy runs it for pieces under 40 segments, which would not repay compiling. Its limits are:

- It corrects a player's highest voice, where that sounds alone. Pianos and unscored sound only give or take
  what the lines are corrected by.
- It needs the default grid.
"""
