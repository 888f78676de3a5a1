"""Fitting laws that take turns under a hidden state."""
