"""Testing and measuring every pair: each by itself, and then the suspects given the other units."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special, stats

from pointproc._arrays import Flags, Floats, Integers, floats
from pointproc.questions.connections import chance
from pointproc.questions.connections.correlograms import (
    LAGS,
    SimultaneousUnits,
    both_sides,
    outside_holes,
)
from pointproc.questions.connections.judging import (
    Correlogram,
    Judged,
    confirmed,
    judge,
    shares_of_shapes,
)
from pointproc.questions.connections.others import TargetModel

_PAIRS_AT_ONCE = 500
_SUSPECT = 0.3  # the q-value under which a pair is looked at closely
_REACH = 0.014  # seconds, over which spikes are counted for a pair that is not suspected
_USUAL_SHAPE = 6  # of those in `chance`: it begins at 1.5 ms, and decays over 2
_SMOOTH_PRIOR = 1
_LEAST_CHANCE = 0.02  # of a prior
_FOR_A_CLOSER_LOOK = 1.15  # times the strength that the first test needs, as simulations show
_CLEAR = 1e-6  # a p-value
_RIPPLE_PER_STRENGTH, _HIGHEST_RIPPLE = 0.5, 0.07  # of the baseline
_BINS_OF_A_RIPPLE = 5  # that pass for part of a synapse of the usual shape


@dataclass
class Measured:
    """For each unordered pair, with an axis for the two directions."""

    p_value: Floats
    added: Floats  # spikes of the target
    error: Floats
    delay: Floats
    noise: Floats  # the error of the spikes that a synapse of the usual shape would add
    expected: dict[tuple[int, int], Floats]  # a suspect's correlogram without its own synapses


class _Correlograms(NamedTuple):
    """Of some pairs, each with a row."""

    counts: Floats
    weights: Floats  # 0 in bins left out, and less where there are bursts
    offset: Floats  # the log of the shape that the trials' course gives
    excess: Floats  # by shape, how much more variance a score has than `weights` allows for


class _FirstTests(NamedTuple):
    """By pair and prior; and the first two by direction too."""

    p_values: Floats
    best_shapes: Integers
    evidence: Floats


class Pairs:
    """The correlograms of a recording. Pair k is from `first[k]` to `second[k]`, and back."""

    def __init__(self, recording: SimultaneousUnits, later: np.ndarray) -> None:
        self.later = later
        self._target_model = TargetModel(recording)
        self.first, self.second = np.triu_indices(len(later), 1)
        self.seen_by = recording.seen_by
        n_spikes = floats([len(times) for times in recording.spikes])
        self._spectra, self._power = chance.burstiness(floats(np.diagonal(later).T), n_spikes)
        self._n_trials = recording.n_trials
        self._pooled = recording.later_by_stimulus()

    def batches(self, pairs: Integers | None = None) -> Iterator[Integers]:
        """Some pairs, or all, a few at a time."""
        pairs = np.arange(len(self.first)) if pairs is None else pairs
        return (pairs[k : k + _PAIRS_AT_ONCE] for k in range(0, len(pairs), _PAIRS_AT_ONCE))

    def counts(self, pairs: Integers) -> Floats:
        """Their correlograms."""
        return both_sides(self.later, self.first[pairs], self.second[pairs])

    def measure(self, ignored: Flags) -> Measured:
        """Test every pair, and then judge both directions of each that might be connected."""
        tests = [_first_tests(self._data(some)) for some in self.batches()]
        by_prior, shapes, evidence = map(np.concatenate, zip(*tests, strict=True))
        chances = chance.prior_chances(evidence)
        p_value = np.clip((chances[:, :, None] * by_prior).sum(axis=1), 1e-300, 1)
        found = self._counted(p_value, chances.argmax(axis=1), shapes)
        # A strong synapse may pass for a rough baseline, so a smooth one has a say.
        least = np.minimum(p_value, by_prior[:, _SMOOTH_PRIOR])
        is_suspect = stats.false_discovery_control(least, axis=None).reshape(-1, 2) < _SUSPECT
        is_seen = self.seen_by[self.first, self.second] * self.seen_by[self.second, self.first] > 0
        suspects = np.flatnonzero(is_suspect.any(axis=1) & is_seen & ~ignored)
        priors = np.maximum(chances.mean(axis=0), _LEAST_CHANCE)
        given = self._judged(suspects, least, priors)
        ripple = self._ripple(given)
        every = {
            place: confirmed(each, self._correlogram(*place), priors, ripple)
            for place, each in given.items()
        }
        levels = np.concatenate([self.counts(some).mean(axis=1) for some in self.batches()])
        found.noise = np.hypot(found.noise, _BINS_OF_A_RIPPLE * ripple * levels[:, None])
        shares = shares_of_shapes(list(every.values()))
        for place, each in every.items():
            found.p_value[place] = each.p_value(shares)
            found.expected[place] = each.expected
            found.added[place], found.error[place], found.delay[place] = each.size(shares)
        return found

    def _ripple(self, every: dict[tuple[int, int], Judged]) -> float:
        """How much paths through unrecorded neurons may move a baseline, as a share of it.

        Their synapses are taken to be as strong as the clear ones that were recorded.
        """
        shares = shares_of_shapes(list(every.values()))
        strengths = []
        for (pair, back), each in every.items():
            if each.p_value(shares) < _CLEAR:
                ends = self.first[pair], self.second[pair]
                n_source = self.seen_by[ends[::-1] if back else ends]
                strengths.append(abs(each.size(shares).added) / n_source)
        typical = float(np.median(strengths)) if strengths else 0.0
        return min(_RIPPLE_PER_STRENGTH * typical, _HIGHEST_RIPPLE)

    def _correlogram(self, pair: int, back: int) -> Correlogram:
        counts, weights, offset, _ = self._data(np.array([pair]))
        along = slice(None, None, -1 if back else 1)
        return Correlogram(counts[0, along], weights[0, along], np.exp(offset[0, along]))

    def _data(self, pairs: Integers) -> _Correlograms:
        first = self.first[pairs]
        second = self.second[pairs]
        counts = self.counts(pairs)
        excess = np.maximum((self._spectra[first] * self._spectra[second]) @ self._power.T, 1)
        offset = np.zeros_like(counts)
        if self._pooled is not None:
            across = np.maximum(both_sides(self._pooled, first, second) - counts, 0)
            offset = np.log(across + ndimage.gaussian_filter1d(across, 6, mode="nearest") / 50 + 2)
            excess *= 1 + 1 / (self._n_trials - 1)
        usual = excess[:, [chance.N_SHAPES - 1]]
        return _Correlograms(counts, outside_holes(counts) / usual, offset, excess / usual)

    def _counted(self, p_value: Floats, priors: Integers, shapes: Integers) -> Measured:
        """The spikes beyond the baseline, in the bins of each direction's likeliest shape."""
        added, error, noise = np.empty((3, *p_value.shape))
        for prior in range(chance.N_PRIORS):
            for some in self.batches(np.flatnonzero(priors == prior)):
                counts, weights, offset, excess = self._data(some)
                best = shapes[some, prior] + np.array([0, chance.N_SHAPES])
                support = chance.supports()[best] & (weights > 0)[:, None] & (np.abs(LAGS) < _REACH)
                fitted = chance.baseline(counts, weights, offset, prior)
                added[some] = ((counts - fitted.mean)[:, None] * support).sum(axis=2)
                spread = np.take_along_axis(excess, best, axis=1) / weights.max(axis=1)[:, None]
                seen = (counts[:, None] * support).sum(axis=2)
                of_baseline = chance.variance_of_sum(fitted, prior, support)
                error[some] = np.sqrt(spread * (seen + 1) + of_baseline)
                noise[some] = chance.noise_of(fitted, prior, weights, _USUAL_SHAPE)
        return Measured(floats(p_value), added, error, np.full(p_value.shape, np.nan), noise, {})

    def _judged(
        self, suspects: Integers, p_value: Floats, priors: Floats
    ) -> dict[tuple[int, int], Judged]:
        """Both directions of some pairs, by pair and direction."""
        ends = np.column_stack([self.first, self.second])
        found = {}
        for target in np.unique(ends[suspects]).tolist():
            own = suspects[(ends[suspects] == target).any(axis=1)]
            own = own[np.argsort(p_value[own].min(axis=1), kind="stable")]
            backs = (self.first[own] == target).astype(np.int64)
            expected = self._target_model.expected(target, ends[own, backs].tolist())
            for pair, back, others in zip(own.tolist(), backs.tolist(), expected, strict=True):
                found[pair, back] = judge(self._correlogram(pair, back), others, priors)
        return found


def _first_tests(correlograms: _Correlograms) -> _FirstTests:
    """Each pair by itself, against the baseline of each prior."""
    counts, weights, offset, excess = correlograms
    z = np.empty((len(counts), chance.N_PRIORS, 2, chance.N_SHAPES))
    evidence = np.empty(z.shape[:2])
    for prior in range(chance.N_PRIORS):
        fitted = chance.baseline(counts, weights, offset, prior)
        z[:, prior] = chance.z_scores(counts, weights, fitted, prior, excess).reshape(z[:, 0].shape)
        evidence[:, prior] = fitted.evidence
    evidence = chance.with_synapses_allowed(evidence, z)
    return _FirstTests(chance.p_values(z), np.abs(z).argmax(axis=3), evidence)


def weakest_seen(noise: Floats, level: float) -> Floats:
    """The spikes that a synapse must add to be found four times in five, at this p-value."""
    z = -special.ndtri(level / chance.INDEPENDENT_TESTS) + special.ndtri(0.8)
    return floats(_FOR_A_CLOSER_LOOK * (z * noise + z**2 / 4))
