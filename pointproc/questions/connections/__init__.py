"""Finding which neurons drive which, from the timing of their spikes.

`model.py` has the one model of a correlogram, and `priors.py` its shapes and baselines. `pairs.py`
fits it to every pair, given what `others.py` expects, and `strength.py` tests and measures.
"""
