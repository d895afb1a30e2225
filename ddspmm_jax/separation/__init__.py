"""A recording split among its players, by masks from their synthesis. It loads without JAX.

Each time-frequency cell of the recording (Hann window, 256 ms) is shared in proportion to the synthesized
sources' power. Above 8 kHz, where nothing is synthesized, a player gets their share of the octave below,
gathered at the multiples of their pitch. In a stereo recording, each player's place between the microphones
is learned where they are uncovered, and below 4 kHz a two-channel Wiener filter uses it; more channels all
get the same masks. The refiner then corrects each line's lowest partials, in phase too. The stems sum to the
recording, so its noise and reverberation are shared out as well. Rumble, more than an octave under the lowest
note, is shared equally.
"""
