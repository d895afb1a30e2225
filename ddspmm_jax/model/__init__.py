"""The paper's DDSP autoencoder, and the `Model` that holds it together with a prior."""
