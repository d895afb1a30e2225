"""MusicXML, read with the standard library."""
