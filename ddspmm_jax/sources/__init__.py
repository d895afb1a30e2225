"""Source models: how the parameters of a voice sound."""
