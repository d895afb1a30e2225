"""The page that shows an estimate."""
