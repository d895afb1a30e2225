"""Files into checked NumPy arrays. Nothing here imports JAX."""
