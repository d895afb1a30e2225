"""Pure functions on signals: no weights, no files."""
