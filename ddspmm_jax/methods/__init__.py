"""A problem and a key in, parameters and diagnostics out."""
