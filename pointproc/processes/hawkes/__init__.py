"""The Hawkes process, with its compiled recursions."""
