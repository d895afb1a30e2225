"""A recording split among its players, by masks from their synthesis. It loads without JAX."""
