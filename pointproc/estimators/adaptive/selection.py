"""Deciding what the gain looks at: fields first, then the neuron's own spikes, then filters."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from pointproc._arrays import floats
from pointproc.covariates.candidates import candidates
from pointproc.covariates.features import Feature, Level, RadialBasis
from pointproc.covariates.latency import Scan
from pointproc.covariates.points import TimePoints
from pointproc.estimators.adaptive.fields import Exposure, TermSpec, fit_fields
from pointproc.estimators.adaptive.plans import plans_for, recovery_plans
from pointproc.estimators.adaptive.training_set import (
    MOST_CELLS,
    TrainingSet,
    rows_to_learn,
    screened,
)
from pointproc.numerics import regression as linear
from pointproc.processes import MarkovISIProcess
from pointproc.processes.driven.bins import OF_WHOLE_PAST
from pointproc.processes.driven.excitability import ExpectedRate
from pointproc.processes.driven.gain import GainSpec
from pointproc.processes.driven.history import SpikeHistory
from pointproc.processes.driven.smooth_terms import SmoothTerm
from pointproc.processes.laws import log_scores
from pointproc.trains import Train
from pointproc.trains.attaching import OWN_PAST, RECORDING_TIME
from pointproc.trains.folds import folds_of
from pointproc.trains.table import IntervalTable

_MOMENTS = 40_000
# Bursts and changes of gain make a count this many times as variable as Poisson's, or so.
_DISPERSION = 2.0


class Choices(NamedTuple):
    """The features and the fields that might matter."""

    features: list[Feature]
    plans: list[TermSpec]

    @classmethod
    def of(cls, train: Train, kinds: dict[str, str], lookahead: float) -> "Choices":
        """Those of these inputs, and of the time itself in trials."""
        plans = plans_for(train, kinds)
        smoothed = {plan.input for plan in plans}
        # A field does all that bumps can, and no lucky one is picked from among many.
        features = [
            feature
            for feature in candidates(Scan(train, lookahead), kinds)
            if not (isinstance(feature, RadialBasis) and feature.input in smoothed)
        ]
        return cls(features, plans)

    def only(self, names: Collection[str]) -> "Choices":
        """Those that read nothing but these inputs or clocks."""
        read = {axis.of.input for plan in self.plans for axis in (*plan.by, *plan.along)}
        own = self
        for other in (read | {feature.input for feature in self.features}) - set(names):
            own = own.without(other)
        return own

    def without(self, name: str) -> "Choices":
        """Those that do not read this input, or this clock."""
        features = [feature for feature in self.features if feature.input != name]
        plans = [plan.without(name) for plan in self.plans]
        return Choices(features, [plan for plan in plans if plan is not None])


class Designed(NamedTuple):
    """A law, a design, the choices that are in it, and each input's p-value when screened."""

    law: MarkovISIProcess
    design: GainSpec
    chosen: Choices
    p_values: dict[str, float]
    given_past: Exposure | None  # what the fields were fitted to, if the own past counts


def designed(
    laws: Sequence[MarkovISIProcess], table: IntervalTable, blank: GainSpec, choices: Choices
) -> Designed:
    """The design with the fields that pay, and with the features that add to those.

    Rough fields come first, since excitability is measured against them. They are then fitted
    again, to what the neuron's own past leaves unexplained.
    """
    rough = rough_fields(choices.plans, table, blank)
    law, design, fields, given_past = laws[0], with_history(blank, rough, table), rough, None
    if blank.n_own:
        # Bursts that a field explains would be in a law fitted without it, and have to be undone.
        trials = [_given_own_past(law, table, design) for law in (laws if rough else laws[:1])]
        best = int(np.argmax([merit for merit, _ in trials]))
        law, given_past = laws[best], trials[best][1]
        fields = dict(fit_fields([*choices.plans, *recovery_plans(table)], given_past))
        design = with_fields(design, list(fields.values()))
    plans = [plan for plan in choices.plans if plan in rough or plan in fields]
    features, p_values = screened(law, table, design, choices.features)
    if features or plans:
        # A condition may do nothing but change the response to something else. And an epoch that
        # is scored by itself can tell a drift only by the clock.
        features += [
            f for f in choices.features if isinstance(f, Level) or f.input == RECORDING_TIME
        ]
    chosen = Choices(features, plans)
    return Designed(law, with_features(design, features), chosen, p_values, given_past)


def with_features(design: GainSpec, features: Sequence[Feature]) -> GainSpec:
    """The design with these features too, and needing only the inputs that it then reads."""
    parents = [parent for feature in design.features for parent in feature.parents]
    design = replace(design, features=tuple(dict.fromkeys([*features, *design.features, *parents])))
    kinds = {name: kind for name, kind in design.kinds.items() if name in design.drivers}
    return replace(design, kinds=kinds)


def rough_fields(
    plans: Sequence[TermSpec], table: IntervalTable, blank: GainSpec
) -> dict[TermSpec, SmoothTerm]:
    """The fields that pay when nothing is known of the neuron's own past."""
    key = ("plain time", tuple(blank.kinds), blank.lookahead)
    return dict(fit_fields(plans, table.memo.get(key, lambda: _in_plain_time(table, blank))))


def with_history(
    blank: GainSpec, rough: dict[TermSpec, SmoothTerm], table: IntervalTable
) -> GainSpec:
    """The design with these fields, and the neuron's own spikes as measured against them."""
    design = replace(blank, features=tuple(rough.values()))
    if not blank.n_own:
        return design
    drive = _drive(table, tuple(rough.values()), blank.lookahead)
    return replace(
        design, history=SpikeHistory.suiting(table, drive, fast=blank.n_own == OF_WHOLE_PAST)
    )


def with_fields(design: GainSpec, fields: Sequence[SmoothTerm]) -> GainSpec:
    """A design that has a history, with these fields in place of the rough ones."""
    meets_drive = any(field.is_log_rate for field in fields)
    history = replace(cast(SpikeHistory, design.history), meets_drive=meets_drive)
    return replace(design, features=tuple(fields), history=history)


def _in_plain_time(table: IntervalTable, blank: GainSpec) -> Exposure:
    """The spikes, and points that are spread evenly over the time watched."""
    rows, elapsed = table.even_moments(_MOMENTS)
    spikes = np.flatnonzero(table.fired)
    rows, elapsed = np.r_[spikes, rows], np.r_[table.intervals[spikes], elapsed]
    points = TimePoints(table, rows, elapsed, blank.lookahead, folds_of(table))
    fired, known = np.arange(len(rows)) < len(spikes), points.known(blank.kinds)
    return Exposure(points, (fired & known) / _DISPERSION, floats(~fired & known))


def _given_own_past(
    law: MarkovISIProcess, table: IntervalTable, design: GainSpec
) -> tuple[float, Exposure]:
    """The merit of a log-linear gain on this law, in nats; and the spikes, with controls that
    stand for what the neuron's own past then leads one to expect."""
    training_set = TrainingSet.of(law, table, design)
    fired, per_spike = training_set.fired, training_set.controls_per_spike
    fit = linear.with_ridges(training_set.columns, design.groups, fired, per_spike)
    log_gain = floats(training_set.columns @ fit.slopes.astype(np.float32)) + fit.level
    gained = log_gain[fired].sum() - np.expm1(log_gain[~fired]).sum() / per_spike
    merit = log_scores(law, table, rows_to_learn(table)).sum() + gained - fit.n_determined
    is_own = np.array(design.owners) == OWN_PAST
    expected = (
        np.exp(floats(training_set.columns @ (fit.slopes * is_own).astype(np.float32))) * ~fired
    )
    return float(merit), Exposure(training_set.points, floats(fired), expected)


def _drive(table: IntervalTable, fields: tuple[SmoothTerm, ...], lookahead: float) -> ExpectedRate:
    """The drive with these fields that expects as many spikes as the table has."""
    points = TimePoints(table, *table.even_moments(_MOMENTS // 4), lookahead)
    logs = sum((field.at(points) for field in fields), np.zeros(len(points.rows)))
    longest = max(window.duration for window in table.windows)
    detail = min([table.mean_wait, longest / 8, *(field.detail / 2 for field in fields)])
    step = max(detail, table.watched.sum() / MOST_CELLS)
    return ExpectedRate(float(1 / table.mean_wait / np.exp(logs).mean()), fields, step, lookahead)
