"""Rates at each place of an input, with no model of the spikes.

`grid.py` has the places and `course.py` the input's way through them. `smoothing.py` makes a map,
`shifting.py` tests it, and `rate_maps.py` does both for many units.
"""
