"""An estimate's folder."""
