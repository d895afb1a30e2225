"""`ddspmm edit`: the report, served on loopback, with edits that are made in the recording."""
