"""Selecting the gain's covariates: smooth terms, own spikes, filters, and the clock's terms."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, cast

import numpy as np

from pointproc._arrays import floats
from pointproc._errors import warn
from pointproc._words import rounded
from pointproc.covariates.candidates import FEWEST_SPIKES, candidates, usable_inputs
from pointproc.covariates.features import Feature, Level
from pointproc.covariates.latency import Scan
from pointproc.covariates.points import TimePoints
from pointproc.estimators.adaptive.clock_terms import clock_terms
from pointproc.estimators.adaptive.smooth_terms import Exposure, fit_terms
from pointproc.estimators.adaptive.term_specs import TermSpec, terms_for
from pointproc.estimators.adaptive.training_set import (
    MOST_BINS,
    TrainingSet,
    lines_left_by,
    rows_to_learn,
    screened,
)
from pointproc.numerics import regression
from pointproc.processes import MarkovISIProcess
from pointproc.processes.driven.columns import OF_WHOLE_PAST
from pointproc.processes.driven.excitability import ExpectedRate
from pointproc.processes.driven.gain import GainSpec
from pointproc.processes.driven.history import SpikeHistory
from pointproc.processes.driven.smooth_terms import SmoothTerm
from pointproc.processes.laws import log_scores
from pointproc.trains import Train
from pointproc.trains.attaching import OWN_PAST, RECORDING_TIME
from pointproc.trains.cycles import clear_lines
from pointproc.trains.folds import folds_of
from pointproc.trains.table import IntervalTable
from pointproc.trains.whole import whole_table

_POINTS = 40_000
# Bursts and changes of gain make a count this many times as variable as Poisson's, or so.
_DISPERSION = 2.0


@dataclass(frozen=True, eq=False)
class Candidates:
    """The features and the smooth terms that might matter to a train. `kinds` has its inputs."""

    train: Train
    kinds: dict[str, str]
    lookahead: float
    features: Sequence[Feature] = ()
    terms: Sequence[TermSpec] = ()
    of_clock: Sequence[SmoothTerm] = ()  # once they are chosen: any cycles, and the slow course

    @classmethod
    def of(cls, train: Train, lookahead: float) -> Self:
        """Those of the train's inputs, and of the time itself in trials."""
        kinds = usable_inputs(train)
        if train.n_spikes < FEWEST_SPIKES:
            if kinds:
                warn(
                    f"{train.n_spikes} spikes are too few to learn from the inputs, which takes "
                    f"{FEWEST_SPIKES}."
                )
            return cls(train, kinds, lookahead)
        features = candidates(Scan(train, lookahead), kinds)
        found = cls(train, kinds, lookahead, features, terms_for(train, kinds))
        if kinds:
            found._warn_of_missing_signals()
        return found

    @property
    def table(self) -> IntervalTable:
        """The rows that are fitted."""
        return whole_table(self.train, spread=True)

    def empty_spec(self, *, with_own_past: bool = True) -> GainSpec:
        """A gain that needs these inputs, and has none of their covariates yet."""
        n_own = OF_WHOLE_PAST if with_own_past else 0
        return GainSpec((), self.kinds, self.table.mean_wait, n_own, self.lookahead)

    def without(self, name: str) -> Self:
        """Those that do not read this input, or this clock."""
        features = [feature for feature in self.features if feature.input != name]
        reduced = (term.without(name) for term in self.terms)
        return replace(self, features=features, terms=[term for term in reduced if term])

    def only(self, names: Collection[str]) -> Self:
        """Those that read nothing but these inputs or clocks."""
        read = {axis.of.input for term in self.terms for axis in term.axes}
        read |= {feature.input for feature in self.features}
        kept = self
        for other in read - set(names):
            kept = kept.without(other)
        return replace(kept, kinds={k: kind for k, kind in self.kinds.items() if k in names})

    @property
    def spikes(self) -> TimePoints:
        """The times of the spikes that are evidence."""
        return TimePoints.at_spikes(self.table, self.lookahead)

    def _warn_of_missing_signals(self) -> None:
        points = TimePoints.even(self.table, 100_000, self.lookahead)
        for name, kind in self.kinds.items():
            if share := 1 - points.known({name: kind}).mean():
                lost = (~self.spikes.known({name: kind})).sum()
                warn(
                    f"The input {name!r} is NaN or absent for "
                    f"{rounded(share * self.table.watched.sum(), 3)} s ({share:.1%} of the time, "
                    f"with {lost} spikes). That is left out in learning from the inputs."
                )


class Selection(NamedTuple):
    """An interval law, and the covariates of the gain on it."""

    law: MarkovISIProcess
    spec: GainSpec
    without_clock: GainSpec  # the same, but for any cycles and slow course
    chosen: Candidates
    p_values: dict[str, float]  # of each input, when it was screened
    given_past: Exposure | None  # what any smooth terms were fitted to, if the own past counts


def select(
    laws: Sequence[MarkovISIProcess], candidates: Candidates, *, with_own_past: bool = True
) -> Selection:
    """The smooth terms that predict unseen folds, and the features that add to those.

    Rough terms come first, since excitability is measured against them. They are then fitted
    again, to what the neuron's own past leaves unexplained.
    """
    table = candidates.table
    spec = candidates.empty_spec(with_own_past=with_own_past)
    terms = rough = rough_terms(candidates.terms, table, spec)
    spec = with_history(spec, list(rough.values()), table)
    law = laws[0]
    given_past = None
    if with_own_past and candidates.terms:
        # Bursts that a term explains would be in a law fitted without it, and have to be undone.
        tried = [_given_own_past(each, table, spec) for each in (laws if rough else laws[:1])]
        _, law, given_past = max(tried, key=lambda each: each.objective)
        terms = refitted_terms(candidates.terms, rough, given_past)
        spec = with_terms(spec, list(terms.values()))
    kept_terms = [term for term in candidates.terms if term in terms]
    features, p_values = screened(law, table, spec, candidates.features)
    of_clock = []
    if with_own_past:
        of_clock = terms_of_clock(candidates, laws[0], list(rough.values()), features)
    without_clock = spec
    if of_clock:
        spec = with_history(candidates.empty_spec(), [*rough.values(), *of_clock], table)
        spec = with_terms(spec, [*terms.values(), *of_clock])
    if features or kept_terms:
        # A condition may do nothing but change the response to something else. And an epoch that
        # is scored by itself can tell a drift only by the clock.
        features += [
            feature
            for feature in candidates.features
            if isinstance(feature, Level) or feature.input == RECORDING_TIME
        ]
    chosen = replace(candidates, features=features, terms=kept_terms, of_clock=of_clock)
    specs = with_features(spec, features), with_features(without_clock, features)
    return Selection(law, *specs, chosen, p_values, given_past)


def rough_terms(
    terms: Sequence[TermSpec], table: IntervalTable, spec: GainSpec
) -> dict[TermSpec, SmoothTerm]:
    """The smooth terms that pay when nothing is known of the neuron's own past."""
    return fit_terms(terms, _in_plain_time(table, spec)) if terms else {}


def terms_of_clock(
    candidates: Candidates,
    law: MarkovISIProcess | None = None,
    terms: Sequence[SmoothTerm] = (),
    features: Sequence[Feature] = (),
) -> list[SmoothTerm]:
    """The cycles and the slow course that these covariates leave, and any interval law."""
    lines = clear_lines(candidates.train)
    if law is not None:
        lines = lines_left_by(law, candidates.table, lines)
    plain = _in_plain_time(candidates.table, candidates.empty_spec())
    return clock_terms(lines, plain, terms, features, law)


def refitted_terms(
    terms: Sequence[TermSpec], rough: dict[TermSpec, SmoothTerm], given_past: Exposure
) -> dict[TermSpec, SmoothTerm]:
    """The smooth terms, fitted to what the neuron's own past leaves unexplained.

    Excitability is measured against the rough ones, and so can stand in for one and leave too
    little to fit. That one then stays as it was.
    """
    found = rough | fit_terms(terms, given_past)
    return {term: found[term] for term in terms if term in found}


def with_history(empty: GainSpec, rough: Sequence[SmoothTerm], table: IntervalTable) -> GainSpec:
    """With these smooth terms, and the neuron's own spikes as measured against them."""
    spec = replace(empty, features=tuple(rough))
    if not empty.n_own:
        return spec
    expected = _expected_rate(table, tuple(rough), empty.lookahead)
    return replace(spec, history=SpikeHistory.suiting(table, expected, fast=True))


def with_terms(spec: GainSpec, terms: Sequence[SmoothTerm]) -> GainSpec:
    """One that has a history, with these smooth terms in place of the rough ones."""
    history = replace(cast(SpikeHistory, spec.history), meets_drive=bool(terms))
    return replace(spec, features=tuple(terms), history=history)


def with_features(spec: GainSpec, features: Sequence[Feature]) -> GainSpec:
    """With these features too, and needing only the inputs that it then reads."""
    parents = [parent for feature in spec.features for parent in feature.parents]
    spec = replace(spec, features=tuple(dict.fromkeys([*features, *spec.features, *parents])))
    kinds = {name: kind for name, kind in spec.kinds.items() if name in spec.drivers}
    return replace(spec, kinds=kinds)


def _in_plain_time(table: IntervalTable, spec: GainSpec) -> Exposure:
    """The spikes, and points that are spread evenly over the time watched."""

    def laid_out() -> Exposure:
        spike_rows = np.flatnonzero(table.fired)
        even_rows, even_elapsed = table.even_moments(_POINTS)
        rows = np.r_[spike_rows, even_rows]
        elapsed = np.r_[table.intervals[spike_rows], even_elapsed]
        points = TimePoints(table, rows, elapsed, spec.lookahead, folds_of(table))
        fired = np.arange(len(rows)) < len(spike_rows)
        known = points.known(spec.kinds)
        return Exposure(points, (fired & known) / _DISPERSION, floats(~fired & known))

    return table.memo.get(("plain time", tuple(spec.kinds), spec.lookahead), laid_out)


class _OnLaw(NamedTuple):
    """A log-linear gain on one law. Its controls stand for what the own past alone expects."""

    objective: float  # Akaike's, in nats
    law: MarkovISIProcess
    exposure: Exposure


def _given_own_past(law: MarkovISIProcess, table: IntervalTable, spec: GainSpec) -> _OnLaw:
    data = TrainingSet.of(law, table, spec)
    fired = data.fired
    fit = regression.with_ridges(data.columns, spec.groups, fired, data.controls_per_spike)
    log_gain = floats(data.columns @ fit.slopes.astype(np.float32)) + fit.level
    gained = log_gain[fired].sum() - np.expm1(log_gain[~fired]).sum() / data.controls_per_spike
    objective = log_scores(law, table, rows_to_learn(table)).sum() + gained - fit.n_determined
    own_slopes = fit.slopes * (np.array(spec.owners) == OWN_PAST)
    expected = np.exp(floats(data.columns @ own_slopes.astype(np.float32))) * ~fired
    return _OnLaw(float(objective), law, Exposure(data.points, floats(fired), expected))


def _expected_rate(
    table: IntervalTable, terms: tuple[SmoothTerm, ...], lookahead: float
) -> ExpectedRate:
    """The rate with these terms that expects as many spikes as the table has."""
    points = TimePoints.even(table, _POINTS // 4, lookahead)
    logs = sum((term.at(points) for term in terms), np.zeros(len(points)))
    level = float(1 / table.mean_wait / np.exp(logs).mean())
    longest = max(window.duration for window in table.windows)
    detail = min([table.mean_wait, longest / 8, *(term.detail / 2 for term in terms)])
    return ExpectedRate(level, terms, max(detail, table.watched.sum() / MOST_BINS), lookahead)
