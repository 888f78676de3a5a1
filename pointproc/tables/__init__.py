"""Columns as people write them, for spikes and inputs alike.

`column.py` and `table.py` hold cells, `headers.py` reads their names, and `clock.py` says which
column has the times and in what unit. An input is first put down as a `RawInput`, with no guess,
and `roles.py` sorts out its columns. `account.py` keeps what became of each part of a source.
"""
