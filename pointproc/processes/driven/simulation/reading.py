"""The compiled loop that works through a program at one moment."""

import math

from pointproc._arrays import Floats, Integers
from pointproc._compile import lean
from pointproc.covariates.program import Instructions, Op
from pointproc.processes.driven.loops import between_bins

_NEARBY = 8  # places that are tried one by one, before a search by halves


@lean
def last_up_to(x: Floats, value: float, first: int, end: int, guess: int) -> int:
    """The last place from `first` to `end` at which x <= value, or `first`."""
    if first <= guess < end and x[guess] <= value:
        first = guess
        for _ in range(_NEARBY):
            if first + 1 == end or x[first + 1] > value:
                return first
            first += 1
    while end - first > 1:
        middle = (first + end) // 2
        if x[middle] <= value:
            first = middle
        else:
            end = middle
    return first


@lean
def read(
    program: Instructions,
    window: int,
    now: float,
    elapsed: float,
    cursors: Integers,
    values: Floats,
) -> None:
    """Fill `values` for a time in a window. `cursors` keeps where each table was last read."""
    ops, arguments, numbers, spans, shifts, x, y = program
    for step in range(len(ops)):
        op, time = ops[step], now + shifts[window, step]
        first, end = spans[window, step, 0], spans[window, step, 1]
        a, b = values[arguments[step, 0]], values[arguments[step, 1]]
        one, two, three = numbers[step, 0], numbers[step, 1], numbers[step, 2]
        if op == Op.DIFFERENCE:
            value = (a - b) / one
        elif op in (Op.HELD, Op.JOINED, Op.PLACE):
            at = time
            if op == Op.PLACE:
                at = a % one if one else a  # `one` is the period of an angle
            row = cursors[step] = last_up_to(x, at, first, end, cursors[step])
            value = y[row]
            if op != Op.HELD and row + 1 < end and at > x[row]:
                value += (y[row + 1] - y[row]) * (at - x[row]) / (x[row + 1] - x[row])
        elif op == Op.ECHO:  # the numbers are the lags of the triangle's corners
            row = cursors[step] = last_up_to(x, time - three, first, end, cursors[step])
            value = 0.0
            while row < end and time - x[row] > one:
                lag = time - x[row]
                if lag > two:
                    value += max(three - lag, 0) / (three - two)
                else:
                    value += (lag - one) / (two - one)
                row += 1
        elif op == Op.FIELD:  # the numbers are the array's shape, and how many axes it has
            places = values[len(ops) : len(ops) + int(numbers[step, 3])]
            for axis in range(len(places)):
                places[axis] = values[arguments[step, axis]]
            value = between_bins(y[first:end], numbers[step], places)
        elif op == Op.TIME:
            value = time
        elif op == Op.LOG_ELAPSED:
            value = math.log(min(elapsed, two) + one)
        elif op == Op.DISTANCE:
            value = math.sqrt(math.sqrt(a * a + b * b))
        elif op == Op.HEADING:
            value = math.atan2(a, b)
        elif op == Op.FLATTENED:
            value = 1 - 1 / math.sqrt(1 + a / one)
        elif op == Op.WAVE:
            value = math.cos(2 * math.pi * one * a / b - two) if a / b < 3 else 0.0
        else:  # a bump, whose numbers are a centre and a width for each argument
            distance = ((a - one) / two) ** 2
            if arguments[step, 1] >= 0:
                distance += ((b - three) / numbers[step, 3]) ** 2
            value = math.exp(-min(distance / 2, 30))
        values[step] = value
