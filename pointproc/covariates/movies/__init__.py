"""Receptive fields: the few directions of a movie that a neuron cares about, as features.

- `stimulus.py` lays frames and spikes on one grid, with `grid.py`, `view.py` and `repeats.py`.
- `pursuit.py` finds the directions, with `shrinking.py`, `energy.py` and `curves.py`.
- `search.py` runs both, and gives the gain the features that `features.py` defines.
"""
