"""Receptive fields: their share of the true information, their cost, and two peers."""

import time
from functools import partial

import numpy as np

import pointproc as pp
from tests import shared, watching_neurons
from tests.benchmarks.harness import main, over, python, report, span

HARDER = ("thalamic", "moving", "complex_in_two_dimensions", "natural", "auditory")
LAGS = 15


def _share(name):
    """The method was developed on the first seed of each."""
    ours, true = getattr(watching_neurons, name)(seed=1).bits_per_spike()
    return ours / true


def cells():
    movies = shared.module("movies")
    shares = []
    for name, cell in movies.watchers().items():
        ours, true = movies.bits_per_spike(cell)
        shares.append(ours / true)
        report(f"{name}: share of {true:.2f} bits", f"{ours / true:.1%}", "90%", ours >= 0.9 * true)
    for name, share in zip(HARDER, over(_share, [(name,) for name in HARDER]), strict=True):
        shares.append(share)
        report(name, f"{share:.1%}")
    report("held-out information over the truth's, in nine cells", span(shares, ".0%"))


def _by_nemos(frames, counts, fitted):
    """Raised cosines over the lags of each pixel, and a ridge chosen on a fifth of the frames."""
    from nemos.basis import RaisedCosineLogConv
    from nemos.glm import GLM

    flat = (frames / frames.std()).reshape(len(frames), -1).astype(np.float32)
    basis = RaisedCosineLogConv(6, LAGS, conv_kwargs={"shift": False})
    design, inner = np.nan_to_num(basis.compute_features(flat)), int(0.8 * fitted)

    def fit(ridge, stop):
        model = GLM(regularizer="Ridge", regularizer_strength=ridge, solver_name="LBFGS")
        return model.fit(design[:stop], counts[:stop])

    def merit(ridge):
        return float(fit(ridge, inner).score(design[inner:fitted], counts[inner:fitted]))

    return fit(max((0.01, 0.1, 1.0), key=merit), fitted).predict(design[fitted:])


def _by_rfest(frames, counts, fitted):
    """Its manual's spline GLM, stopped early on a fifth of the frames."""
    from rfest import GLM

    flat, inner = (frames / frames.std()).astype(np.float32), int(0.8 * fitted)
    dims = [LAGS, *frames.shape[1:]]
    model = GLM(distr="poisson", output_nonlinearity="softplus")
    splines = [8, *(size // 2 + 1 for size in frames.shape[1:])]
    model.add_design_matrix(flat[:inner], dims=dims, df=splines, smooth="cr", name="stimulus")
    model.add_design_matrix(flat[inner:fitted], name="stimulus", kind="dev")
    model.initialize(num_subunits=1, dt=1.0, method="random", random_seed=2046)
    spikes = {"train": counts[:inner], "dev": counts[inner:fitted]}
    model.fit(y=spikes, num_iters=1000, verbose=0, step_size=0.1, beta=0.01)
    return np.ravel(model.predict({"stimulus": flat[fitted - LAGS + 1 :]}))[
        -(len(frames) - fitted) :
    ]


def _timed(work):
    start = time.process_time()
    return work(), time.process_time() - start


def _bits_of_peer(peer, cell):
    counts = np.bincount((cell.spikes * cell.frame_rate).astype(int), minlength=len(cell.frames))
    counts, fitted = counts.astype(np.float32), 3 * len(cell.frames) // 4
    expected = np.maximum(np.asarray(peer(cell.frames, counts, fitted)), 1e-9)
    unseen = counts[fitted:]
    nats = unseen @ np.log(expected / unseen.mean()) - expected.sum() + unseen.sum()
    return nats / unseen.sum() / np.log(2)


def peers():
    """The processor's seconds. RFEst is spared 32 x 32, whose lagged matrix has 4e8 values."""
    movies = shared.module("movies")
    pp.fit(watching_neurons.simple().train)
    cells, ours = movies.watchers(), {}
    for name, cell in cells.items():
        (bits, _), took = _timed(partial(movies.bits_per_spike, cell))
        ours[name] = bits, took
        report(f"{name}: pointproc", f"{bits:.2f} bits, {took:.1f} s")
    # RFEst comes last, since importing it makes JAX refuse the NaN with which NeMoS pads.
    for peer, peer_name in (_by_nemos, "NeMoS"), (_by_rfest, "RFEst"):
        shares, ratios = [], []
        for name, cell in cells.items():
            if peer is _by_rfest and cell.frames[0].size > 256:
                continue
            bits, took = _timed(partial(_bits_of_peer, peer, cell))
            our_bits, our_time = ours[name]
            report(f"{name}: {peer_name}", f"{bits:.2f} bits", "less", bits < our_bits)
            measured = f"{took:.0f} s, {took / our_time:.1f}"
            report("  its time over ours", measured, "5 at least", took >= 5 * our_time)
            shares.append(bits / our_bits)
            ratios.append(took / our_time)
        measured = f"{max(shares):.2f}; {span(ratios, '.1f')}"
        report(f"{peer_name} over ours: information at best; time", measured)


def size():
    setup = "from tests.watching_neurons import simple\npp.fit(simple().train)\n"
    cell = "movies = shared.module('movies'); cell = movies.centre_and_surround(32)"
    peak = python(setup + cell, "movies.bits_per_spike(cell)")[1]
    report("32 x 32, with its own frames", f"{peak / 1e9:.2f} GB", "under 1.5", peak < 1.5e9)
    short, long = (
        python(
            f"{setup}train = simple(1, {seconds}, 16).train", "pp.fit(train)", clock="process_time"
        )[0]
        for seconds in (400, 4000)
    )
    report(
        "ten times the frames",
        f"{long / short:.1f} times as long",
        "10 at most",
        long <= 10 * short,
    )


def _is_credited(seed):
    train = watching_neurons.indifferent(seed).train
    return pp.receptive_field(pp.fit(train), train, "movie").sizes["component"] > 0


def unrelated():
    share = np.mean(over(_is_credited, [(seed,) for seed in range(100)]))
    report(
        "an unrelated movie is given a field, 100 seeds",
        f"{share:.0%}",
        "5% at most",
        share <= 0.05,
    )


if __name__ == "__main__":
    main(cells, peers, size, unrelated)
