"""Maximum likelihood for the Hawkes process."""
