"""Learning the autoencoder and the prior from solo recordings."""
