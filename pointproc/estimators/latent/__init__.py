"""What a population shares: `factors.py`, `states.py`, and their common `choice.py`."""
