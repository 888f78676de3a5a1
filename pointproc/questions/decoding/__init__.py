"""What the units say together about an input.

`fitting.py` gives a `Decoder` of one of two kinds. For a signal, `path.py` joins each unit's
`firing.py` to the signal's `motion.py`, and `path_fit.py` learns them. For the trials' condition
there are `labels.py` and `label_fit.py`. `scoring.py` tries either on held-out data.
"""
