"""The learned kind of sound: an autoencoder with its prior."""
