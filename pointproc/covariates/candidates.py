"""The features that might matter: every input at every speed and delay."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc._errors import collecting, warn
from pointproc.covariates.clocks import Clock
from pointproc.covariates.features import (
    FORMS,
    Average,
    Feature,
    LagBasis,
    Level,
    Phase,
    Since,
)
from pointproc.covariates.latency import FOR_A_CHECK, FOR_A_FIT, LONGEST_SHARE, Peak, Scan
from pointproc.covariates.movies.search import features_of_movie
from pointproc.covariates.points import kind_of
from pointproc.trains import Train, Trials
from pointproc.trains.attaching import RECORDING_TIME, TRIAL_TIME
from pointproc.trains.inputs import Input
from pointproc.trains.record import MOST_CHANNELS, Record
from pointproc.trains.whole import whole_table

FEWEST_SPIKES = 40  # from which anything can be learnt of an input
_FASTEST = 1e-3  # of the mean interval
_LAGS_PER_WIDTH = 24
_AROUND_A_PEAK = {0.5: 12, 1: 8, 2: 4}  # by their width over its own, the features on each side
_MOST_SAMPLES = 200_000
_MOST_LABELS = 30


def usable_inputs(train: Train) -> dict[str, str]:
    """The kind of each input that can say something. The others are named in a warning."""
    kinds: dict[str, str] = {}
    for name in train.parts[0].inputs:
        inputs = of_each_part(train, name)
        twin = next(
            (other for other in kinds if _repeats(inputs, of_each_part(train, other))), None
        )
        if _is_constant(inputs, train):
            warn(f"The input {name!r} is constant or empty, and is left out.")
        elif twin is not None:
            warn(f"The input {name!r} repeats {twin!r}, and is left out.")
        else:
            kinds[name] = kind_of(inputs[0])
    return kinds


def of_each_part(train: Train, name: str) -> list[Input]:
    """The named input of each of the train's windows."""
    return [part.inputs[name] for part in train.parts]


def samples_of(inputs: Sequence[Input], train: Train) -> Floats:
    """Some of a signal's rows from within the windows, or the trials' values."""
    rows = []
    for given, part in zip(inputs, train.parts, strict=True):
        first, last = given.record.times.searchsorted(
            floats([part.start, part.stop]) + given.offset
        )
        count, channels = given.record.values.shape
        first, stop = (0, count) if given.kind == "value" else (first, min(last + 1, count))
        most = _MOST_SAMPLES // (1 + channels // (MOST_CHANNELS + 1))
        rows.append(given.record.rows(slice(first, stop, 1 + (stop - first) * len(inputs) // most)))
    joined = floats(np.concatenate(rows))
    return floats(joined[~np.isnan(joined).any(axis=1)])


def _is_constant(inputs: Sequence[Input], train: Train) -> bool:
    if inputs[0].kind == "events":
        return not any(len(given.record.times) for given in inputs)
    if inputs[0].kind == "label":
        return len({given.label for given in inputs}) == 1
    samples = samples_of(inputs, train)
    return not len(samples) or not np.ptp(samples, axis=0).any()


def _repeats(inputs: Sequence[Input], others: Sequence[Input]) -> bool:
    """Whether two inputs are the same, but perhaps for their units."""
    if inputs == others or inputs[0].kind != "signal" or others[0].kind != "signal":
        return inputs == others
    for one, other in dict.fromkeys(
        (a.record, b.record) for a, b in zip(inputs, others, strict=True)
    ):
        if one.values.shape != other.values.shape or not np.array_equal(one.times, other.times):
            return False
        some = slice(None, None, 1 + one.values.size // (MOST_CHANNELS * _MOST_SAMPLES))
        pair = floats([one.values[some].ravel(), other.values[some].ravel()])
        pair = pair[:, ~np.isnan(pair).any(axis=0)]
        if (
            not pair.size
            or not np.ptp(pair, axis=1).all()
            or abs(floats(np.corrcoef(pair))[0, 1]) < 1 - 1e-9
        ):
            return False
    return True


def candidates(scan: Scan, kinds: dict[str, str]) -> list[Feature]:
    """The features of these inputs of the scanned train, and of the time itself in trials."""
    train = scan.train
    fastest = _FASTEST * whole_table(train).mean_wait
    slowest = LONGEST_SHARE * train.duration
    found: list[Feature] = []
    for name, kind in kinds.items():
        inputs = of_each_part(train, name)
        if kind == "events":
            found += _of_events(name, scan, fastest, slowest, crowded=len(kinds) > 10)
        elif inputs[0].record.is_movie:
            found += features_of_movie(train, name, scan.lookahead)
        elif kind == "label":
            labels = [given.label for given in inputs]
            common = sorted(set(labels), key=lambda label: (-labels.count(label), label))
            found += [Level(name, label) for label in common[:_MOST_LABELS]]
        elif kind == "value":
            found.append(Level(name, None))
        else:
            found += _of_signal(name, scan, fastest, slowest)
    if isinstance(train, Trials) and train.aligned:
        found.append(Clock(TRIAL_TIME))
    elif kinds and len(train.parts) > 2:
        found.append(Clock(RECORDING_TIME))
    return list(dict.fromkeys(found))


def acts_too_late(train: Train) -> bool:
    """Whether an input shows a clear peak at a lag that a check reaches, and a fit does not."""
    with collecting():  # a fit names the inputs that say nothing
        kinds = usable_inputs(train)
    of_check, of_fit = (candidates(Scan(train, breadth=x), kinds) for x in (FOR_A_CHECK, FOR_A_FIT))
    return len(of_check) > len(of_fit)


def _of_events(
    name: str, scan: Scan, fastest: float, slowest: float, *, crowded: bool
) -> Iterator[Feature]:
    records = dict.fromkeys(given.record for given in of_each_part(scan.train, name))
    gaps = np.concatenate([np.diff(record.times) for record in records])
    gaps = gaps[gaps > 0]
    typical = float(np.median(gaps)) if len(gaps) else slowest
    regular = len(gaps) > 20 and np.quantile(gaps, 0.9) < 1.5 * np.quantile(gaps, 0.1)
    if regular:
        yield from (Phase(name, k, turn, typical) for k in (1, 2, 3) for turn in (0.0, np.pi / 2))
    yield from (Since(name, share * typical) for share in (0.02, 0.3))
    # Too few of rare events fall in a very short window, and a rhythm only repeats itself.
    first = max(min(2 * fastest, typical / 16), typical / 4000)
    last = min(3 * typical, 4 * slowest) if regular else max(slowest, min(typical, 4 * slowest))
    for ratio in (4.0, 1.6) if crowded else (4.0, 2.0, 2**0.5, 2**0.25):
        count = int(np.log1p(last / first * (ratio - 1)) / np.log(ratio)) + 2
        lags = first * (ratio ** np.arange(count) - 1) / (ratio - 1)
        yield from lag_bases(name, [0.0, *lags.tolist()])
    for peak in scan.peaks(name, "events", _counts, first, typical if regular else np.inf):
        for knots in _around(peak, first):
            yield from lag_bases(name, knots)


def lag_bases(name: str, knots: Sequence[float]) -> list[Feature]:
    """A triangle for each three knots in a row."""
    return [LagBasis(name, *knots[k : k + 3]) for k in range(len(knots) - 2)]


def _counts(record: Record, edges: Floats) -> Floats:
    return floats(np.diff(record.times.searchsorted(edges)))


def _around(peak: Peak, finest: float) -> Iterator[list[float]]:
    """Even lags on both sides of a peak, at a few widths."""
    for share, count in _AROUND_A_PEAK.items():
        if (width := share * peak.width) >= finest:
            middle = round(peak.lag / width)
            yield (width * np.arange(max(middle - count, 0), middle + count + 1)).tolist()


def _of_signal(name: str, scan: Scan, fastest: float, slowest: float) -> Iterator[Feature]:
    """Each form of each channel, now and in many windows of the past."""
    inputs = of_each_part(scan.train, name)
    samples = samples_of(inputs, scan.train)
    n_channels = samples.shape[1]
    circular = inputs[0].kind == "angle"
    for channel in np.flatnonzero(np.ptp(samples, axis=0)).tolist():
        values = samples[:, channel]
        centre = float(values.mean())
        smooth = smoothness_of(inputs[0], channel)
        finest = max(inputs[0].record.step, smooth / 2, fastest)
        for form in _forms_of(values, n_channels, circular=circular):
            typical = float(FORMS[form](values, centre).mean())
            now = Average(name, channel, form, centre, typical, 0.0, 0.0, smooth)
            yield now
            is_harmonic = form in ("cos2", "sin2")
            lags = _LAGS_PER_WIDTH // (2 if is_harmonic else 1) // int(np.sqrt(n_channels))
            windows = list(_windows(finest, slowest, max(lags, 6)))
            for peak in () if is_harmonic else scan.peaks(name, now, now.between, finest):
                windows += [pair for edges in _around(peak, finest) for pair in pairwise(edges)]
            yield from (replace(now, near=near, far=far) for near, far in windows)


def _forms_of(values: Floats, n_channels: int, *, circular: bool) -> list[str]:
    if circular:
        return ["cos", "sin", "cos2", "sin2"]
    if n_channels > 4:
        return ["plain"]
    is_skewed = values.min() >= 0 and values.mean() > 1.1 * np.median(values)
    return ["plain", "log" if is_skewed else "size"]


def smoothness_of(given: Input, channel: int) -> float:
    """The time in which a channel moves by about a third of its standard deviation."""
    values = given.record.values[:_MOST_SAMPLES, channel]
    values = values[~np.isnan(values)]
    if given.kind == "angle":
        values = np.cos(values)
    lag = 1
    while 8 * lag < len(values):
        if not np.var(values[2 * lag :] - values[: -2 * lag]) < values.var() / 9:
            break
        lag *= 2
    return lag * given.record.step


def _windows(width: float, slowest: float, lags: int) -> Iterator[tuple[float, float]]:
    """Windows of doubling widths. Wide ones need fewer lags, since slow effects are blurred."""
    for doubling in range(30):
        count = min(max(lags * 2 >> doubling // 2, 6), int(slowest / width))
        yield from pairwise((width * np.arange(count + 1)).tolist())
        width *= 2
