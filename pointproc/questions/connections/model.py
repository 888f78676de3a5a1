"""The model of a correlogram, whose counts are quasi-Poisson:

    mean = expected * exp(baseline) + added * shape(lag) + added_back * other_shape(-lag)

The baseline is a Gaussian process, and holds all that is smooth or even about zero lag. It and the
synapse the other way are integrated out, by Laplace's method and by a sum over the shapes. That
leaves the likelihood of the spikes that the source adds.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, special

from pointproc._arrays import Floats, floats
from pointproc.numerics.glm import Posterior, gaussian_ridge
from pointproc.questions.connections import priors
from pointproc.questions.connections.correlograms import LAGS

NO_SHAPES = np.empty((0, len(LAGS)))
_MOST_STEPS, _SETTLED = 5, 0.3  # nats
_LONGEST_STEP = 1.5  # of the log baseline
_DEEPEST = 0.95  # of the baseline: at a mean of 0 the likelihood has no expansion
_LIKELIEST_BACK = 16  # shapes that are summed over; the rest add little
_VARIATIONS = np.linspace(0, 1, 41)


class Correlograms(NamedTuple):
    """Each with a row over `LAGS`."""

    counts: Floats
    weights: Floats  # 0 in bins left out, and under 1 where the variance is over Poisson's
    expected: Floats  # from the trials' course and the other units
    around_source: Floats  # its other spikes near each, as `priors.with_echoes` takes them
    around_target: Floats


class Fit(NamedTuple):
    """By correlogram; and `evidence`, `added` and `variance` by shape too."""

    without: Floats  # the log likelihood with no synapse from the source
    evidence: Floats  # that with one of the best size
    added: Floats
    variance: Floats
    chance: Floats  # the counts that there would be without a synapse either way
    synapses: Floats  # what those add to them
    rise: Floats  # the z-score of the baseline at zero lag over its ends, on the lower side


def fitted(data: Correlograms, kind: int, shapes: Floats, shapes_back: Floats) -> Fit:
    """With one kind of baseline, one of a correlogram's `shapes` if any, and perhaps one back."""
    counts, weights, expected, *_ = data
    seen, due = ndimage.uniform_filter1d(floats([counts, expected]) * (weights > 0), 3)
    ratio = (seen + 2) / (due + 2)  # the two counts steady a sparse correlogram
    # The start is the smoothed counts, in which only what is uneven is put down to a synapse.
    has_shapes = np.where(LAGS > 0, shapes.size > 0, shapes_back.size > 0)
    chance = expected * np.where(has_shapes, np.minimum(ratio, ratio[:, ::-1]), ratio)
    fit = newton_step(data, kind, shapes, shapes_back, chance, expected * ratio - chance)
    going = np.arange(len(counts))
    for _ in range(_MOST_STEPS):
        some = Correlograms(*(part[going] for part in data))
        chance, synapses = fit.chance[going], fit.synapses[going]
        own, back = (each[going] if each.size else each for each in (shapes, shapes_back))
        step = newton_step(some, kind, own, back, chance, synapses)
        for whole, part in zip(fit, step, strict=True):
            whole[going] = part
        moved = special.kl_div(step.chance + step.synapses, chance + synapses)
        going = going[np.vecdot(some.weights, moved) > _SETTLED]
        if not len(going):
            break
    return fit


def with_dispersion(data: Correlograms, fit: Fit) -> tuple[Correlograms, Correlograms]:
    """Weighted for a variance of `mean + (cv * synapses)**2`, since no shape is exact.

    The coefficient of variation is fitted by Nelder and Pregibon's extended quasi-likelihood. The
    second is for the hypothesis of no synapse from the source, which has no such shape to be
    inexact: on its side only what is even about zero lag counts.
    """
    mean = fit.chance + fit.synapses
    deviance = 2 * data.weights * special.kl_div(data.counts, mean)
    of_poisson = data.weights / np.maximum(mean, fit.chance)
    squares = fit.synapses**2
    dispersions = 1 + _VARIATIONS[:, None, None] ** 2 * squares * of_poisson
    best = (deviance / dispersions + np.log(dispersions)).sum(axis=2).argmin(axis=0)

    def weighted(sizes: Floats) -> Correlograms:
        dispersion = 1 + _VARIATIONS[best, None] ** 2 * sizes * of_poisson
        return data._replace(weights=data.weights / dispersion)

    even = np.minimum(squares, squares[:, ::-1])
    return weighted(squares), weighted(np.where(LAGS > 0, even, squares))


class _Scores(NamedTuple):
    """Least squares on each shape, beyond what the baseline explains. The first shape is none."""

    score: Floats
    information: Floats
    explained: Floats  # by the baseline's whitened coefficients, along the last axis

    @classmethod
    def of(
        cls, shapes: Floats, response: Floats, curvature: Floats, scaled: Floats, curve: Posterior
    ) -> "_Scores":
        products = shapes @ np.hstack([response[:, None], scaled]).mT
        products = np.insert(products, 0, 0, axis=1)
        whole = np.insert((shapes**2 @ curvature[:, :, None])[:, :, 0], 0, 1, axis=1)
        crossed = products[:, :, 1:]
        explained = crossed @ curve.root.mT
        score = products[:, :, 0] - (crossed @ curve.mean[:, :, None])[:, :, 0]
        return cls(score, whole * (1 + 1e-6) - np.vecdot(explained, explained) + 1e-12, explained)


def newton_step(
    data: Correlograms,
    kind: int,
    shapes: Floats,
    shapes_back: Floats,
    chance: Floats,
    synapses: Floats,
) -> Fit:
    """The fit if the log likelihood were quadratic around these means."""
    counts, weights, expected, *_ = data
    mean = chance + synapses
    slope = weights * (counts - mean) / mean
    # With the variance a third of the way to the counts, the maximum is right to third order.
    curvature = weights * (2 * mean + counts) / (3 * mean**2)
    logs = np.log(chance / expected)
    so_far = chance * logs + synapses
    response = curvature * so_far + slope

    design = priors.baseline_design(kind, expected)
    scaled = design.mT * (chance * curvature)[:, None]
    cross = ((chance * response)[:, None] @ design)[:, 0]
    curve = gaussian_ridge((scaled * chance[:, None]) @ design, cross)
    at_mean = -np.vecdot(weights, special.kl_div(counts, mean))
    without_synapses = at_mean - np.vecdot(response + slope, so_far) / 2 + curve.log_evidence

    own = _Scores.of(shapes, response, curvature, scaled, curve)
    back = _Scores.of(shapes_back, response, curvature, scaled, curve)
    own_so_far = curve.root @ (scaled @ (synapses * (LAGS > 0))[:, :, None])
    squared_z = (back.score + (back.explained @ own_so_far)[:, :, 0]) ** 2 / back.information
    squared_z[:, 0] = np.inf
    likeliest = np.argsort(-squared_z, axis=1)[:, :_LIKELIEST_BACK]
    rows = np.arange(len(counts))[:, None]
    back = _Scores(*(part[rows, likeliest] for part in back))
    log_prior = (likeliest > 0) * (priors.LOG_PRIOR_OF_A_SYNAPSE - np.log(priors.N_SHAPES))
    if shapes_back.size:
        shapes_back = shapes_back[rows, likeliest[:, 1:] - 1]
    overlap = back.explained @ own.explained.mT
    overlap[:, 1:, 1:] -= (shapes_back * curvature[:, None]) @ shapes.mT
    evidence, added, variance, sizes_back = _with_each_two(own, back, overlap, log_prior)

    sizes = special.softmax(evidence, axis=1) * added
    taken = sizes[:, None] @ own.explained + sizes_back[:, None] @ back.explained
    coefficients = curve.mean[:, :, None] - (taken @ curve.root).mT
    step = (design @ coefficients)[:, :, 0] - logs
    chance = chance * np.exp(np.clip(step, -_LONGEST_STEP, _LONGEST_STEP))
    both = sizes[:, None, 1:] @ shapes + sizes_back[:, None, 1:] @ shapes_back
    synapses = np.maximum(both[:, 0], -_DEEPEST * chance)

    contrasts = _centre_over_ends(weights) @ design
    errors = np.linalg.norm(contrasts @ curve.root.mT, axis=2)
    rise = ((contrasts @ coefficients)[:, :, 0] / errors).min(axis=1)
    evidence += without_synapses[:, None]
    by_shape = evidence[:, 1:], added[:, 1:], variance[:, 1:]
    return Fit(evidence[:, 0], *by_shape, chance, synapses, rise)


def _with_each_two(
    own: _Scores, back: _Scores, overlap: Floats, log_prior_back: Floats
) -> tuple[Floats, ...]:
    """By own shape, its evidence, size and variance; and the mean size of each shape back.

    `overlap` is minus the information that two shapes share, by correlogram, back and own.
    """
    information_back = back.information[:, :, None]
    back_alone = back.score[:, :, None] / information_back
    score = own.score[:, None] + overlap * back_alone
    variance = 1 / (own.information[:, None] - overlap**2 / information_back)
    added = score * variance
    of_back = back_alone * back.score[:, :, None] / 2 + log_prior_back[:, :, None]
    evidence = added * score / 2 + of_back
    added_back = back_alone + overlap * added / information_back
    sizes_back = np.vecdot(special.softmax(evidence, axis=(1, 2)), added_back)
    return *integrated(evidence, added, variance, axis=1), sizes_back


def integrated(evidence: Floats, added: Floats, variance: Floats, axis: int) -> tuple[Any, ...]:
    """The same three, over all the hypotheses along an axis."""
    best = evidence.max(axis, keepdims=True)
    likelihood = np.exp(evidence - best)
    total = likelihood.sum(axis, keepdims=True)
    chances = likelihood / total
    mean = (chances * added).sum(axis, keepdims=True)
    variance = (chances * (variance + (added - mean) ** 2)).sum(axis)
    return (best + np.log(total)).squeeze(axis), mean.squeeze(axis), variance


def _centre_over_ends(weights: Floats) -> Floats:
    """For each side, the contrast of the first two bins that count with the last 10 ms."""
    later = (weights > 0) & (LAGS > 0)
    centre = later & (later.cumsum(axis=1) <= 2)
    end = LAGS > 0.03
    contrast = centre / 2 - end / end.sum()
    return np.stack([contrast, contrast[:, ::-1]], axis=1)
