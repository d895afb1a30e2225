"""A whole recording in, an `Estimate` out; and edits of it."""
