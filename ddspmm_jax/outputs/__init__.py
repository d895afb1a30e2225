"""An estimate and the files that it is saved as."""
