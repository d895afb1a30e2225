"""What each player did, as the application holds it."""
