"""Laws that take turns under a hidden state, with the compiled filters."""
