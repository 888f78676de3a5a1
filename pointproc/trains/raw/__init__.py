"""The one place that decides what an input is, whatever file or object it came from.

A source is first put down as a `RawInput`: what it holds and what it states, with nothing guessed.
`columns.py` then tells a table's times from its values, `meaning.py` a signal from events, and
`placing.py` what each trial gets, and on which clock.
"""
