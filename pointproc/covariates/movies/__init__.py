"""Receptive fields: the few directions of a movie that a neuron cares about, as features.

- `stimulus.py` lays the spikes and the reduced frames on one grid, with `frames.py`.
- `search.py` finds the directions by projection pursuit, with `filters.py` and `curves.py`.
- `features.py` defines what the gain then reads.
"""
