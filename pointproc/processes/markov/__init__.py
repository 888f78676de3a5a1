"""Processes that know the last few intervals: their law, short pasts, and simulation."""
