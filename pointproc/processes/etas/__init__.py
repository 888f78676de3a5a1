"""The ETAS model of aftershocks: `process.py`, on the power law of `omori.py`."""
