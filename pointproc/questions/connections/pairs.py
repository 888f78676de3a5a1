"""Fitting the model to every pair: each by itself, and then the suspects given the other units."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special, stats

from pointproc._arrays import Flags, Floats, Integers, floats
from pointproc.questions.connections import priors
from pointproc.questions.connections.correlograms import (
    LAGS,
    TOO_SOON,
    SimultaneousUnits,
    as_modelled,
    both_sides,
    spectra,
    spikes_around,
)
from pointproc.questions.connections.model import (
    NO_SHAPES,
    Correlograms,
    Fit,
    fitted,
    integrated,
    newton_step,
    with_dispersion,
)
from pointproc.questions.connections.others import TargetModel
from pointproc.questions.connections.strength import Likelihood, size_of

_PAIRS_AT_ONCE, _SUSPECTS_AT_ONCE = 200, 16  # so that the arrays stay in the processor's cache
_CLEAR = 1e-3  # a p-value
_SUSPECT = 0.3  # the q-value under which a pair is fitted in full
_EVERY = 7  # of the shapes, one in so many is tried on every pair
_FEW_KINDS = (priors.BROAD, priors.FLAT, priors.PEAKED, priors.COMMON, priors.SHARP)


class Measured(NamedTuple):
    """For each unordered pair, with an axis for the two directions."""

    added: Floats  # spikes of the target
    lower: Floats
    upper: Floats
    p_value: Floats
    common_p_value: Floats  # of no peak that is even about zero lag
    noise: Floats  # the error of the spikes that a synapse of the usual shape would add


class Suspects(NamedTuple):
    """The directions that were fitted in full."""

    pair: Integers
    back: Integers
    delay: Floats
    chance: Floats  # the correlogram without a synapse either way


class Pairs:
    """The correlograms of a recording. Pair k is from `first[k]` to `second[k]`, and back."""

    def __init__(self, recording: SimultaneousUnits, later: np.ndarray) -> None:
        self.later = later
        self._target_model = TargetModel(recording)
        self.first, self.second = np.triu_indices(len(later), 1)
        self.seen_by = recording.seen_by
        n_spikes = floats([len(times) for times in recording.spikes])
        self._around = spikes_around(floats(np.diagonal(later).T), n_spikes)
        self._spectra = spectra(self._around)
        self._n_trials = recording.n_trials
        self._pooled = recording.later_by_stimulus()

    def batches(self) -> Iterator[Integers]:
        """All the pairs, a few at a time."""
        pairs = np.arange(len(self.first))
        return (pairs[k : k + _PAIRS_AT_ONCE] for k in range(0, len(pairs), _PAIRS_AT_ONCE))

    def counts(self, pairs: Integers) -> Floats:
        """Their correlograms."""
        return both_sides(self.later, self.first[pairs], self.second[pairs])

    def measure(self, ignored: Flags) -> tuple[Measured, Suspects]:
        """Fit every pair quickly, and then both directions of each that might be connected."""
        each = [_screened(self._data(some)) for some in self.batches()]
        *parts, least = map(np.concatenate, zip(*each, strict=True))
        found = Measured(*parts)
        is_suspect = stats.false_discovery_control(least, axis=None).reshape(-1, 2) < _SUSPECT
        is_seen = self.seen_by[self.first, self.second] * self.seen_by[self.second, self.first] > 0
        suspects = np.flatnonzero(is_suspect.any(axis=1) & is_seen & ~ignored)
        suspects = suspects[np.argsort(least[suspects].min(axis=1), kind="stable")]
        pair, back = np.repeat(suspects, 2), np.tile([0, 1], len(suspects))
        if not len(suspects):
            return found, Suspects(pair, back, np.empty(0), NO_SHAPES)
        data = self._data(pair, back, self._given_others(pair, back))
        in_full, delay, chance = _in_full(data)
        for whole, part in zip(found, in_full, strict=True):
            whole[pair, back] = part
        return found, Suspects(pair, back, delay, chance)

    def _given_others(self, pair: Integers, back: Integers) -> Floats:
        """The shape that the other units give each direction. The likeliest come first."""
        ends = np.column_stack([self.first, self.second])
        sources, targets = ends[pair, back], ends[pair, 1 - back]
        expected = np.empty((len(pair), len(LAGS)))
        for target in np.unique(targets).tolist():
            own = targets == target
            expected[own] = self._target_model.expected(target, sources[own].tolist())
        return floats(expected + 1e-3 * expected.mean(axis=1, keepdims=True) + 1e-300)

    def _data(
        self, pair: Integers, back: Integers | int = 0, others: Floats | float = 1.0
    ) -> Correlograms:
        ends = np.column_stack([self.first[pair], self.second[pair]])
        source, target = np.where(np.reshape(back, (-1, 1)), ends[:, ::-1], ends).T
        counts = both_sides(self.later, source, target)
        dispersion = np.maximum(np.vecdot(self._spectra[source], self._spectra[target]), 1)
        expected = others * np.ones_like(counts)
        if self._pooled is not None:
            across = np.maximum(both_sides(self._pooled, source, target) - counts, 0)
            expected *= across + ndimage.gaussian_filter1d(across, 6, mode="nearest") / 50 + 2
            dispersion *= 1 + 1 / (self._n_trials - 1)
        counts, is_kept = as_modelled(counts)
        expected /= expected.mean(axis=1, keepdims=True)
        level = np.median(ndimage.uniform_filter1d(counts / expected, 9), axis=1) + 0.01
        weights = is_kept / dispersion[:, None]
        return Correlograms(
            counts, weights, expected * level[:, None], *self._around[[source, target]]
        )


def _screened(data: Correlograms) -> tuple[Floats, ...]:
    """The fields of `Measured`, one Newton step from no synapse; and a p-value to suspect by."""
    shapes = priors.shapes()[priors.USUAL_SHAPE % _EVERY :: _EVERY]
    both_ways = np.vstack([shapes, shapes[:, ::-1]])
    fits = []
    for kind in _FEW_KINDS:
        null = fitted(data, kind, NO_SHAPES, NO_SHAPES)
        fits.append(newton_step(data, kind, both_ways, NO_SHAPES, null.chance, null.synapses))

    def by_direction(fit: Fit) -> Likelihood:
        likelihood = _over_kinds(fit, fit.without, np.zeros_like(fit.without))
        return Likelihood(*(part.reshape(-1, len(shapes)) for part in likelihood))

    fit = _by_kind(fits)
    likelihood = by_direction(fit)
    shares = 1 / len(shapes)
    size = size_of(likelihood, shares)
    # In one step a strong synapse may pass for a rough baseline, so a smooth one has a say.
    least = np.minimum(size.p_value, size_of(by_direction(_by_kind(fits[:1])), shares).p_value)
    common = _common_p_value(fit, special.softmax(fit.without, axis=0)).repeat(2)
    noise = np.sqrt(likelihood.variance[:, priors.USUAL_SHAPE // _EVERY])
    return tuple(part.reshape(-1, 2) for part in (*size, common, noise, least))


def _fits(data: Correlograms) -> tuple[Fit, Fit]:
    """By kind of baseline: without a synapse from the source, and with one."""
    shapes = priors.with_echoes(data.around_source)
    back = np.ascontiguousarray(priors.with_echoes(data.around_target)[:, :, ::-1])
    first = fitted(data, priors.BROAD, shapes, back)
    loose, strict = with_dispersion(data, first)
    null = _by_kind([fitted(strict, kind, NO_SHAPES, back) for kind in priors.KINDS])
    fit = _by_kind([fitted(loose, kind, shapes, back) for kind in priors.KINDS])
    evidence = fit.evidence - _cost_of_variance(first, fit, loose, strict)
    fit = _as_counted(fit._replace(evidence=evidence), data, loose)
    without, rise = _with_hidden_bells(null, strict, back)
    return null._replace(without=without), fit._replace(
        rise=np.where(np.isnan(rise), fit.rise, rise)
    )


def _is_hidden(data: Correlograms) -> Flags:
    """Whether the sorter's hole covers all the lags that are too soon for a synapse."""
    return np.logical_not(data.weights[:, np.abs(LAGS) < TOO_SOON].any(axis=1))


def _as_counted(fit: Fit, data: Correlograms, loose: Correlograms) -> Fit:
    """With sizes that go by the counts where a shape is not to be trusted.

    A residual belongs to the synapse as far as its variance does. In the sorter's hole, only the
    spikes that were seen count, and not those that a shape would put there.
    """
    of_synapse = (data.weights - loose.weights) / data.weights.max(axis=1, keepdims=True)
    off_shape = np.vecdot(of_synapse * (LAGS > 0), data.counts - fit.chance - fit.synapses)
    in_hole = (data.weights == 0) & (LAGS > 0) & _is_hidden(data)[:, None]
    visible = 1 - in_hole @ priors.whole_shapes().T
    at_edge = np.vecdot(in_hole, np.maximum(data.counts - fit.chance, 0))
    added = fit.added * visible
    added += off_shape[:, :, None] + at_edge[:, :, None] * (added > 0)
    return fit._replace(added=added, variance=fit.variance * visible**2 + at_edge[:, :, None])


def _with_hidden_bells(null: Fit, data: Correlograms, back: Floats) -> tuple[Floats, Floats]:
    """The evidence for no synapse; and behind a hole, the z-score of an even peak, or else NaN.

    Where the sorter's hole hides its top, a peak is told from two synapses only by being even. So
    there a bell stands against the source's synapse, with a size that is as free.
    """
    without = null.without.copy()
    rise = np.full_like(without, np.nan)
    if (is_hidden := _is_hidden(data)).any():
        hidden = Correlograms(*(part[is_hidden] for part in data))
        bells = np.tile(priors.bells(), (is_hidden.sum(), 1, 1))
        bell = _by_kind([fitted(hidden, kind, bells, back[is_hidden]) for kind in priors.KINDS])
        # A bell that a dip the other way has cut in half is the synapse over again.
        earlier, later = (
            np.vecdot(hidden.weights * side, bell.synapses) for side in (LAGS < 0, LAGS > 0)
        )
        is_halved = (later > 0) & (earlier < later / 2)
        with_bell = np.where(is_halved, -np.inf, _with_any_shape(bell))
        plain = without[:, is_hidden]
        sign = np.vecdot(special.softmax(bell.evidence, axis=2), np.sign(bell.added))
        of_bell = sign * np.sqrt(2 * np.maximum(with_bell - plain, 0))
        rise[:, is_hidden] = np.maximum(null.rise[:, is_hidden], of_bell)
        without[:, is_hidden] = np.logaddexp(plain, with_bell)
    return without, rise


def _cost_of_variance(first: Fit, fit: Fit, loose: Correlograms, strict: Correlograms) -> Floats:
    """The nats that each kind and shape pays for the wider variance of the `first` fit's synapse.

    One of that sign pays as a normal density does. The other sign has no claim to that variance,
    and pays for the misfit which it would hide.
    """
    widening = np.where(loose.weights > 0, strict.weights / np.maximum(loose.weights, 1e-300), 1)
    of_density = np.log(widening).sum(axis=1, keepdims=True) / 2
    spared = strict.weights - loose.weights
    hidden = np.vecdot(spared, special.kl_div(loose.counts, first.chance))[:, None]
    is_other_sign = fit.added * np.vecdot(spared, first.synapses)[:, None] < 0
    return floats(np.where(is_other_sign, np.maximum(hidden, of_density), of_density))


def _with_any_shape(fit: Fit) -> Floats:
    """The evidence by kind and correlogram, as a mean over the shapes."""
    return floats(special.logsumexp(fit.evidence, axis=2, b=1 / fit.evidence.shape[2]))


def _joined(fits: tuple[Fit, ...]) -> Fit:
    """Those of several batches, each by kind, as one."""
    return Fit(*(np.concatenate(parts, axis=1) for parts in zip(*fits, strict=True)))


def _in_full(data: Correlograms) -> tuple[Measured, Floats, Floats]:
    """What is measured of some directions, the delays of their peaks, and their chance lines."""
    starts = range(0, len(data.counts), _SUSPECTS_AT_ONCE)
    batches = (Correlograms(*(part[k : k + _SUSPECTS_AT_ONCE] for part in data)) for k in starts)
    null, fit = map(_joined, zip(*map(_fits, batches), strict=True))
    by_kind = np.logaddexp(null.without, _with_any_shape(fit) + priors.LOG_PRIOR_OF_A_SYNAPSE)
    log_shares = np.log(priors.learnt_shares(by_kind.T, np.ones(len(data.counts), bool))).T
    likelihood = _over_kinds(fit, null.without, log_shares)
    likelihood = _without_dips_in_peaks(likelihood, data)

    # The synapses of one circuit are alike, so the shapes of the clear ones count for more.
    first = size_of(likelihood, 1 / priors.N_SHAPES)
    of_dips, of_bumps = (
        priors.learnt_shares(likelihood.log_ratio, (first.p_value < _CLEAR) & has_sign)
        for has_sign in (first.added < 0, first.added > 0)
    )
    shares = np.where(likelihood.added > 0, of_bumps, of_dips)
    size = size_of(likelihood, shares)

    of_kinds = special.softmax(by_kind + log_shares, axis=0)
    chance = (of_kinds[:, :, None] * fit.chance).sum(axis=0)
    noise = np.sqrt(likelihood.variance[:, priors.USUAL_SHAPE])
    delay = _lag_of_peak(data, chance, np.sign(size.added), shares)
    return Measured(*size, _common_p_value(fit, of_kinds), noise), delay, chance


def _lag_of_peak(data: Correlograms, chance: Floats, sign: Floats, shares: Floats) -> Floats:
    """Where the shapes peak that best match the counts' departure from chance, of that sign.

    The fits cannot tell: they allow for a wrong shape, and so make light of a peak's highest bins.
    """
    shapes = priors.shapes()
    precision = data.weights / np.maximum(chance, 1e-9)
    score = (precision * (data.counts - chance)) @ shapes.T
    z = sign[:, None] * score / np.sqrt(precision @ (shapes**2).T + 1e-300)
    of_shapes = special.softmax(np.maximum(z, 0) ** 2 / 2 + np.log(shares), axis=1)
    return floats(LAGS[(of_shapes @ shapes).argmax(axis=1)])


def _without_dips_in_peaks(likelihood: Likelihood, data: Correlograms) -> Likelihood:
    """With no evidence for a dip whose counts are above the mean of their side.

    That is the lower shoulder of a peak, which may as well be lopsided as be cut by inhibition.
    """
    is_kept = (data.weights > 0) & (LAGS > 0)
    level = np.average(data.counts, axis=1, weights=is_kept, keepdims=True)
    is_raised = ((data.counts - level) * is_kept) @ priors.shapes().T > 0
    is_void = is_raised & (likelihood.added < 0)
    log_ratio = np.where(is_void, np.minimum(likelihood.log_ratio, 0), likelihood.log_ratio)
    variance = likelihood.variance + is_void * likelihood.added**2
    return Likelihood(log_ratio, likelihood.added, variance)


def _by_kind(fits: list[Fit]) -> Fit:
    """One fit, with a first axis for the kind of baseline."""
    return Fit(*map(np.array, zip(*fits, strict=True)))


def _over_kinds(fit: Fit, without: Floats, log_shares: Floats) -> Likelihood:
    """Integrate out the kind of baseline. `without` is each one's evidence with no synapse."""
    of_none = special.logsumexp(without + log_shares, axis=0)
    log_ratio = fit.evidence + log_shares[:, :, None] - of_none[:, None]
    return Likelihood(*integrated(log_ratio, fit.added, fit.variance, axis=0))


def _common_p_value(fit: Fit, of_kinds: Floats) -> Floats:
    """The chance that the baseline has no peak at zero lag."""
    return floats((of_kinds * special.ndtr(-fit.rise)).sum(axis=0).clip(0, 1))


def weakest_seen(noise: Floats, level: float) -> Floats:
    """The spikes that a synapse must add to be found four times in five, at this p-value."""
    z = -special.ndtri(level / (2 * priors.N_SHAPES)) + special.ndtri(0.8)
    return floats(z * noise + z**2 / 4)
