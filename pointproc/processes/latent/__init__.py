"""Units that fire independently, given something hidden that they share.

`counts.py` bins their spikes, `factors.py` and `states.py` are the two kinds of hidden cause, and
`model.py` is what a user asks of either.
"""
