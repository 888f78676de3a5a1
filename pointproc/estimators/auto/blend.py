"""A weighted mixture of processes, and its weights by held-out likelihood, order by order."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pointproc._arrays import Flags, Floats, floats
from pointproc._errors import InputError
from pointproc._state import savable
from pointproc.estimators.background import Background, robust_spread
from pointproc.estimators.base import Estimator
from pointproc.processes import MarkovISIProcess
from pointproc.processes.base import Traits
from pointproc.processes.laws import LOG_DENSITY, LOG_SURVIVAL, log_scores
from pointproc.processes.markov.chain import law_given
from pointproc.processes.markov.process import JointLaw, set_order
from pointproc.trains.folds import FOLDS, blocks, standard_error
from pointproc.trains.table import IntervalTable
from pointproc.trains.trials import trials_of_table

_STRIDE = 3.0
_SMALLEST_WEIGHT = 0.04
_ENOUGH_ERRORS = 1.5  # standard errors by which a higher order must be better
_ENOUGH_NATS = 0.002


@savable("blend.familiar")
@dataclass(frozen=True, eq=False)
class Familiar:
    """The log intervals near which there were data."""

    centres: Floats
    reach: float

    @classmethod
    def of(cls, intervals: Floats) -> "Familiar":
        x = np.log(intervals)
        reach = robust_spread(x) / 2
        cells, counts = np.unique(np.floor((x - x.min()) / (reach / 2)), return_counts=True)
        return cls(x.min() + (cells[counts >= min(2, counts.max())] + 0.5) * reach / 2, reach)

    def trust(self, interval: Floats) -> Floats:
        """1 within reach of the data, and falling smoothly to 0 over a few reaches more."""
        x = np.log(interval)
        centres = np.concatenate([[-np.inf], self.centres, [np.inf]])
        right = centres.searchsorted(x)
        distance = np.minimum(centres[right] - x, x - centres[right - 1]) / self.reach
        return floats(np.exp(-(np.maximum(distance - 1, 0) ** 2) / 2))


@savable("process.blend")
@dataclass(frozen=True, repr=False, eq=False)
class Blend(JointLaw):
    """f(t | past) = sum over members of weight f_member(t | past).

    After an interval unlike any seen, it falls back toward its own unconditional law.

    Attributes
    ----------
    members
        The processes, by name.
    weights
        Their weights, by the same names. They sum to 1.
    """

    members: dict[str, MarkovISIProcess]
    weights: dict[str, float]
    familiar: Familiar
    _precision = 1e-3  # far finer than data can fix a fitted law
    _is_vectorized = True  # unless a member is not

    def __post_init__(self) -> None:
        members = self.members.values()
        set_order(self, max(member.order for member in members))
        object.__setattr__(self, "_is_vectorized", all(member._is_vectorized for member in members))
        # Two columns for each member's own use, one to choose it, and one to choose the fallback.
        columns = 2 + max(2, *(member._noise_columns for member in members))
        object.__setattr__(self, "_noise_columns", columns)

    @property
    def model_traits(self) -> Traits:
        costly = any(member.model_traits.costly_start for member in self.members.values())
        return super().model_traits._replace(flexible=True, costly_start=costly)

    def log_law(self, elapsed: Floats, previous: Floats) -> tuple[Floats, Floats]:
        parts = floats([law_given(member, elapsed, previous) for member in self.members.values()])
        found = _mixed(parts, floats(list(self.weights.values()))[:, None, None])
        if self.order and (strange := (trust := self.familiar.trust(previous[:, 0])) < 1).any():
            plain = law_given(self, elapsed[strange], previous[strange, :0])
            shares = np.array([trust[strange], 1 - trust[strange]])[:, None]
            found[:, strange] = _mixed(np.array([found[:, strange], plain]), shares)
        return found[LOG_DENSITY], np.minimum(found[LOG_SURVIVAL], 0)

    def _draw_next(self, noise: Floats, previous: Floats) -> Floats:
        drawn = np.empty(len(noise))
        choice = np.cumsum(list(self.weights.values()))[:-1].searchsorted(noise[:, -2])
        if self.order and (strange := noise[:, -1] > self.familiar.trust(previous[:, 0])).any():
            drawn[strange] = self.at_order(0)._draw_next(noise[strange], previous[strange, :0])
            choice[strange] = -1
        for index, member in enumerate(self.members.values()):
            if (chosen := choice == index).any():
                drawn[chosen] = member._draw_next(
                    noise[chosen, :-2], previous[chosen, : member.order]
                )
        return drawn

    def plausible_variants(self) -> list["Blend"]:
        """The blend with each weight in turn cut by about as much as it is uncertain."""
        blends = []
        for name, weight in self.weights.items():
            if 0.01 < weight < 0.95:
                cut = min(weight, 1 - weight)
                others = (1 - weight + cut) / (1 - weight)
                weights = {
                    k: weight - cut if k == name else w * others for k, w in self.weights.items()
                }
                blends.append(replace(self, weights=weights))
        return blends

    def _shortened(self, order: int) -> "Blend":
        return replace(self, members={k: m.at_order(order) for k, m in self.members.items()})

    @property
    def in_words(self) -> str:
        *names, _ = self.members  # the last is the background
        names.sort(key=self.weights.__getitem__, reverse=True)
        shares = ", ".join(f"{name} {self.weights[name]:.0%}" for name in names)
        return f"a blend of order {self.order}: {shares}"

    def __repr__(self) -> str:
        lines = [
            f"  {self.weights[name]:6.1%}  {name}: {self.members[name]!r}\n"
            for name in sorted(self.members, key=self.weights.__getitem__, reverse=True)
        ]
        return f"Blend(order={self.order}, members:\n{''.join(lines)})"


def _mixed(logs: Floats, weights: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        logs = np.minimum(logs, 700) + np.log(weights)
    top = logs.max(axis=0)
    return floats(top + np.log(np.exp(logs - top).sum(axis=0)))


@dataclass(frozen=True, eq=False)
class Stack:
    """Every member's held-out density, at every order that it offers."""

    models: dict[str, MarkovISIProcess]  # fitted to all the rows
    columns: list[tuple[str, int]]  # member and order
    densities: Floats  # (columns, rows)
    background: Floats
    order: int

    @classmethod
    def of(cls, members: Mapping[str, Estimator], table: IntervalTable, order: int) -> "Stack":
        whole = trials_of_table(table)
        models = {}
        for name, member in members.items():
            model = member.fit(whole)
            if not isinstance(model, MarkovISIProcess):
                raise InputError(
                    f"{name} is no steady interval law, and cannot be blended; leave it out."
                )
            models[name] = model
        columns = [
            (name, level)
            for name, model in models.items()
            for level in range(
                min(model.order, 1) if members[name]._nested else model.order, model.order + 1
            )
            if level <= order
        ]
        logs = np.empty((len(columns), len(table)))
        for others, block in blocks(table):
            rest = trials_of_table(others)
            fits = {name: members[name]._fit_fold(models[name], rest) for name in dict(columns)}
            for row, (name, level) in enumerate(columns):
                logs[row, block] = log_scores(fits[name].at_order(level), table, block)
        background = Background.of(table.intervals).weighted_density(table.intervals)
        return cls(models, columns, np.exp(np.minimum(logs, 700)), background, order)

    def weights(self, order: int) -> dict[int, float]:
        """The weight of each column, with each member at its best order up to `order`."""
        return self._weighed(self._best_columns(order, self._logs.sum(axis=1)), slice(None))

    def _best_columns(self, order: int, totals: Floats) -> tuple[int, ...]:
        best: dict[str, int] = {}
        for column, (name, level) in enumerate(self.columns):
            if level <= order and (name not in best or totals[column] > totals[best[name]] + 0.5):
                best[name] = column
        return tuple(best.values())

    def _weighed(self, columns: tuple[int, ...], rows: Flags | slice) -> dict[int, float]:
        chosen = np.array(columns)
        weights = np.full(len(chosen), 1 / len(chosen))
        # EM in long strides, stopped early, which shrinks toward equal weights; then again
        # without the lightest members.
        for rounds in (40, 10):
            densities = self.densities[chosen][:, rows]
            background = self.background[rows]
            for _ in range(rounds):
                pull = densities @ (1 / (weights @ densities + background)) / len(background)
                weights = weights * pull ** (_STRIDE if np.ptp(weights * (pull - 1)) < 0.02 else 1)
                weights /= weights.sum()
            kept = weights >= min(_SMALLEST_WEIGHT, weights.max())
            chosen = chosen[kept]
            weights = weights[kept] / weights[kept].sum()
        return dict(zip(chosen.tolist(), weights.tolist(), strict=True))

    @cached_property
    def _logs(self) -> Floats:
        return floats(np.log(self.densities + self.background))

    @cached_property
    def scores(self) -> Floats:
        """The blend's log density by order and row, with weights from the other blocks."""
        count = len(self.background)
        found = np.empty((self.order + 1, count))
        for block in np.array_split(np.arange(count), FOLDS):
            others = np.ones(count, bool)
            others[block] = False
            totals = self._logs[:, others].sum(axis=1)
            before = None
            for order in range(self.order + 1):
                if (columns := self._best_columns(order, totals)) != before:
                    weights = self._weighed(columns, others)
                    before = columns
                blended = floats(list(weights.values())) @ self.densities[list(weights)][:, block]
                found[order, block] = np.log(blended + self.background[block])
        return found

    @cached_property
    def selected_order(self) -> int:
        """The smallest order that no higher one clearly beats."""
        return smallest_order(self.scores)


def smallest_order(by_order: Floats, beyond_one: float = _ENOUGH_ERRORS) -> int:
    """The first row of held-out scores that no later row clearly beats.

    Any but the first must be beaten by `beyond_one` standard errors.
    """
    for order, scores in enumerate(by_order):
        gains = by_order[order + 1 :] - scores
        errors = beyond_one if order else _ENOUGH_ERRORS
        if all(g.mean() < max(errors * standard_error(g), _ENOUGH_NATS) for g in gains):
            break
    return order
