"""The speed of the samplers and their parts."""
