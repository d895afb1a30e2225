"""One segment of a mixture in, each source's parameters out."""
