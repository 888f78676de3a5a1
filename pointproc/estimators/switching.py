"""Interval laws under a hidden state, fitted by EM, with the number of states chosen by BIC."""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, cast

import numpy as np
from scipy import ndimage, special, stats

from pointproc._arrays import Floats, floats
from pointproc._errors import InputError, require_count
from pointproc._state import savable
from pointproc.estimators.background import Background
from pointproc.estimators.base import Estimator, checked_table
from pointproc.estimators.mixture.censoring import completed
from pointproc.estimators.registry import register_estimator
from pointproc.estimators.renewal import gamma_shape, longest_refractory
from pointproc.processes import IntensityProcess, SwitchingProcess
from pointproc.processes.markov.process import JointLaw, mean_interval, set_order
from pointproc.processes.switching.process import long_run_chances
from pointproc.trains import Train
from pointproc.trains.table import IntervalTable

_PRIOR = 0.5  # observations' worth of a broad law, so that no state collapses on a point
_STEEPEST = 0.9
_SLOPE_PENALTY = 4.0  # nats
_MOST_STATES = 6
_MOST_TO_SEARCH = 6000
_TRIAL_ROUNDS, _MOST_ROUNDS = 10, 150


@savable("process.state")
@dataclass(frozen=True, repr=False)
class StateLaw(JointLaw):
    """T = dead_time + scale (previous / typical)^slope X, with X gamma of mean 1, or lognormal.

    `shape` is the gamma's shape, or the standard deviation of log X.
    """

    family: str
    shape: float
    scale: float
    slope: float
    typical: float
    dead_time: float
    background: Background
    _noise_columns = 2

    def __post_init__(self) -> None:
        set_order(self, int(self.slope != 0))

    def _log_scale(self, previous: Floats) -> Floats:
        log_ratio = (
            _log_ratios(previous[:, 0], self.typical) if self.order else np.zeros(len(previous))
        )
        return floats(np.log(self.scale) + self.slope * log_ratio)

    def own_log_density(self, logs: Floats, log_scale: Floats) -> Floats:
        """Without the background, from the logs of the intervals beyond the dead time."""
        x = logs - log_scale
        shape = self.shape
        if self.family == "gamma":
            constant = shape * np.log(shape) - special.gammaln(shape)
            return floats(constant + shape * (x - np.exp(np.minimum(x, 500))) - logs)
        return floats(-((x / shape) ** 2) / 2 - np.log(shape * np.sqrt(2 * np.pi)) - logs)

    def log_law(self, elapsed: Floats, previous: Floats) -> tuple[Floats, Floats]:
        logs = np.log(np.maximum(elapsed - self.dead_time, 1e-300))
        log_scale = self._log_scale(previous)
        density = np.exp(self.own_log_density(logs, log_scale)) * (elapsed > self.dead_time)
        if self.family == "gamma":
            survival = special.gammaincc(
                self.shape, self.shape * np.exp(np.minimum(logs - log_scale, 500))
            )
        else:
            survival = special.ndtr((log_scale - logs) / self.shape)
        return self.background.under(elapsed, density, survival)

    def _draw_next(self, noise: Floats, previous: Floats) -> Floats:
        if self.family == "gamma":
            factor = special.gammainccinv(self.shape, noise[:, 0]) / self.shape
        else:
            factor = np.exp(-self.shape * special.ndtri(noise[:, 0]))
        drawn = self.dead_time + np.exp(self._log_scale(previous)) * factor
        broad = noise[:, 1] < self.background.share
        return np.where(broad, self.background._draw_next(noise, previous), drawn)

    def _shortened(self, order: int) -> "StateLaw":
        return replace(self, slope=0.0)

    def __repr__(self) -> str:
        slope = f", slope={self.slope:.2g}" if self.order else ""
        return f"{self.family}(mean={mean_interval(self):.4g}, shape={self.shape:.3g}{slope})"


def _log_ratios(previous: Floats, typical: float) -> Floats:
    """How far each previous interval is from the typical one, in logs; 0 where there is none."""
    return floats(np.nan_to_num(np.clip(np.log(previous / typical), -2, 2)))


def _fit_state(
    logs: Floats, previous: Floats, weights: Floats, like: StateLaw, *, may_remember: bool
) -> tuple[StateLaw, Floats]:
    """The better family for these weighted intervals, and its log density at each.

    `logs` are those of the intervals beyond the dead time, which is that of `like`.
    """
    total = weights.sum() + 1e-9
    centre = weights @ logs / total
    typical = float(np.exp(centre)) + like.dead_time
    slope = 0.0
    log_ratio = np.zeros(len(logs))
    if may_remember:
        log_ratio = _log_ratios(previous, typical)
        centred_ratio = log_ratio - weights @ log_ratio / total
        cross = (weights * centred_ratio) @ logs
        spread = weights @ centred_ratio**2 + 1e-9
        variance = weights @ (logs - centre) ** 2 / total + 1e-12
        if cross**2 / spread / variance > 2 * _SLOPE_PENALTY:
            slope = float(np.clip(cross / spread, -_STEEPEST, _STEEPEST))
    rest = logs - slope * log_ratio
    centre = weights @ rest / total
    variance = (weights @ (rest - centre) ** 2 + _PRIOR / 10) / (total + _PRIOR)
    mean = max(weights @ np.exp(rest) / total, 1e-300)
    gap = (total * max(np.log(mean) - centre, 0) + _PRIOR / 20) / (total + _PRIOR)
    shared = replace(like, slope=slope, typical=typical)
    gamma = replace(shared, family="gamma", shape=gamma_shape(gap), scale=float(mean))
    lognormal = replace(
        shared, family="lognormal", shape=float(variance**0.5), scale=float(np.exp(centre))
    )
    of_gamma = gamma.own_log_density(logs, np.log(gamma.scale) + slope * log_ratio)
    of_lognormal = lognormal.own_log_density(logs, np.log(lognormal.scale) + slope * log_ratio)
    if weights @ np.maximum(of_lognormal, -1e3) > weights @ np.maximum(of_gamma, -1e3):
        return lognormal, of_lognormal
    return gamma, of_gamma


class _HiddenStateFit(NamedTuple):
    laws: list[StateLaw]
    transitions: Floats
    chances: Floats  # of each row's states
    objective: float  # the log likelihood, less BIC's penalty


@register_estimator("switching")
@dataclass(frozen=True)
class Switching(Estimator):
    """Interval laws that take turns under a hidden state: bursts, pauses, up and down states.

    Each state is gamma or lognormal, after a dead time that they share, with a scale that may
    follow the last interval. The result has `states` and `episodes`, and its fastest state first.

    Parameters
    ----------
    n_states
        How many states. The default picks by BIC, up to six.
    order
        1 lets a state's law follow the last interval, where the data support it; 0 does not.
    """

    n_states: int | None = None
    order: int = 1

    _subsets: ClassVar[dict[str, int]] = {"the number of states was chosen": _MOST_TO_SEARCH}

    def __post_init__(self) -> None:
        if self.n_states is not None:
            require_count("n_states", self.n_states, 1)
        if require_count("order", self.order) > 1:
            raise InputError("A state remembers one interval at most; pass order=0 or order=1.")

    def fit(self, train: Train) -> SwitchingProcess:
        checked_table(train, self, 10 * (self.n_states or 2))
        table = completed(train)
        some = table.thinned(_MOST_TO_SEARCH, blocks=4)
        dead_time = longest_refractory(table.intervals)
        best = self._best_with(some, np.ones((len(some), 1)), (0.0, dead_time))
        for count in range(2, (self.n_states or _MOST_STATES) + 1):
            starts = _starts(some, best, count)
            trials = [
                self._baum_welch(some, s, best.laws[0].dead_time, _TRIAL_ROUNDS) for s in starts
            ]
            start = max(trials, key=lambda fit: fit.objective).chances
            more = self._best_with(some, start, (0.0, dead_time))
            if self.n_states is None and more.objective <= best.objective:
                break
            best = more
        model = _as_process(best)
        return model if some is table else self._like(model, table)

    def refit_like(self, model: IntensityProcess, train: Train) -> IntensityProcess:
        return self._like(cast(SwitchingProcess, model), completed(train))

    def _like(self, model: SwitchingProcess, table: IntervalTable) -> SwitchingProcess:
        dead_time = longest_refractory(table.intervals) if model.laws[0].dead_time else 0.0
        dead_time = min(dead_time, model.laws[0].dead_time)
        return _as_process(
            self._baum_welch(table, model.smoothed(table), dead_time, 2 * _TRIAL_ROUNDS)
        )

    def _best_with(
        self, table: IntervalTable, start: Floats, dead_times: tuple[float, ...]
    ) -> _HiddenStateFit:
        fits = [self._baum_welch(table, start, dead_time, _MOST_ROUNDS) for dead_time in dead_times]
        return max(fits, key=lambda fit: fit.objective)

    def _baum_welch(
        self, table: IntervalTable, chances: Floats, dead_time: float, rounds: int
    ) -> _HiddenStateFit:
        """Baum and Welch's rounds, from each row's chances of the states."""
        from pointproc.numerics.hidden_markov import backward, forward

        background = Background.of(table.intervals)
        previous = table.previous(1)[:, 0]
        broad = background.weighted_density(table.intervals)[:, None]
        blank = StateLaw(
            "gamma",
            shape=1.0,
            scale=1.0,
            slope=0.0,
            typical=1.0,
            dead_time=dead_time,
            background=background,
        )
        logs = np.log(table.intervals - dead_time)
        moves = chances[:-1].T @ chances[1:]
        weights = chances
        score = -np.inf
        for _ in range(rounds):
            fits = [
                _fit_state(logs, previous, w, blank, may_remember=self.order > 0) for w in weights.T
            ]
            transitions = (moves + 0.1) / (moves + 0.1).sum(axis=1, keepdims=True)
            own = np.exp(np.clip(np.column_stack([density for _, density in fits]), -300, 300))
            likelihoods = own + broad
            before, totals = forward(
                likelihoods, table.depth, transitions, long_run_chances(transitions)
            )
            chances, moves = backward(likelihoods, table.depth, transitions, before, totals)
            weights = chances * own / likelihoods
            score, last = float(np.log(totals).sum()), score
            if abs(score - last) < 0.02:
                break
        laws = [law for law, _ in fits]
        # Each state has a shape, a scale, perhaps a slope, and a chance of each other state.
        n_parameters = len(laws) * (len(laws) + 1) + sum(law.order for law in laws)
        if dead_time > 0:
            n_parameters += 1
        return _HiddenStateFit(
            laws, transitions, chances, score - n_parameters * np.log(len(table)) / 2
        )


def _starts(table: IntervalTable, fewer: _HiddenStateFit, count: int) -> list[Floats]:
    """Guesses at the states: by each interval, by its neighbourhood, or by splitting a state."""
    logs = np.log(table.intervals)
    starts = []
    for values in (logs, ndimage.uniform_filter1d(logs, 9)):
        ranks = (stats.rankdata(values) - 0.5) / len(values)
        starts.append(np.eye(count)[(ranks * count).astype(int)])
        for state, chances in enumerate(fewer.chances.T):
            centre = np.average(values, weights=chances + 1e-12)
            spread = np.sqrt(np.average((values - centre) ** 2, weights=chances + 1e-12))
            cuts = (centre,) if values is not logs else (centre - spread, centre + spread)
            for cut in cuts:
                split = np.column_stack([fewer.chances, chances * (values > cut)])
                split[:, state] -= split[:, -1]
                starts.append(split)
    return [0.999 * start + 0.001 / count for start in starts]


def _as_process(fit: _HiddenStateFit) -> SwitchingProcess:
    order = np.argsort([mean_interval(law) for law in fit.laws])
    return SwitchingProcess([fit.laws[k] for k in order], fit.transitions[np.ix_(order, order)])
