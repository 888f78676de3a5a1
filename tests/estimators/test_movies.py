"""Receptive fields, from the frames to the report."""

import pickle

import h5py
import numpy as np
import pandas as pd
import pytest
from pynwb.base import ImageReferences, Images
from pynwb.image import GrayscaleImage, ImageSeries, IndexSeries
from scipy import ndimage
from scipy.io import savemat

import pointproc as pp
from pointproc.covariates.movies.search import features_of_movie
from pointproc.trains.record import Record
from tests import watching_neurons as cells
from tests.commands import invoke
from tests.experiments import as_nwb, save_nwb

pytestmark = pytest.mark.filterwarnings("ignore::pointproc.PointprocWarning")

CELL = cells.simple()
TRUE = np.multiply.outer(cells.biphasic(np.arange(10)), cells.spot(6, 1, 4, 1))


def likeness(found, true):
    """The share of the true filter that lies in the span of those found."""
    filters = found["filter"].values[:, : len(true)].reshape(found.sizes["component"], -1)
    return 1 - np.linalg.lstsq(filters.T, true.ravel())[1].item() / (true**2).sum()


@pytest.mark.slow
def test_a_field_is_found_and_its_model_is_an_ordinary_one(tmp_path):
    """The right model fails a check with chance 1% at this level, and a flat one always."""
    train = CELL.train
    model = pp.fit(train)
    found = pp.receptive_field(model, train, "movie")
    assert found["filter"].dims == ("component", "lag", "y", "x")
    assert found.sizes["component"] == 1
    assert likeness(found, TRUE) > 0.95
    assert found["nonlinearity"][0, 15] > 10 * found["nonlinearity"][0, 6]
    drawn = model.simulate(like=train, rng=0)
    assert drawn.n_spikes == pytest.approx(train.n_spikes, rel=0.1)
    assert model.rescale(drawn).std() == pytest.approx(1, abs=0.1)
    inputs = [
        pp.validate(x, train, rng=0)["p_value"].sel(test="inputs")
        for x in (model, pp.PoissonProcess(15))
    ]
    assert inputs[0] > 0.01 > inputs[1]
    pp.save(model, tmp_path / "model")
    np.testing.assert_array_equal(pp.load(tmp_path / "model").rescale(train), model.rescale(train))
    with pytest.raises(pp.PointprocError, match=r"shape \(4, 9\) here"):
        model.rescale(CELL._replace(frames=CELL.frames.reshape(-1, 4, 9)).train)

    later = CELL.frames.copy()
    later[3001:] = 255 - later[3001:]
    times = np.linspace(49.9, 50.0166, 30)
    changed = model.intensity(CELL._replace(frames=later).train, times)
    np.testing.assert_allclose(changed, model.intensity(train, times), rtol=1e-4)


@pytest.mark.slow
def test_a_complex_cell_has_two_components_though_its_average_is_nothing():
    rng, bars = np.random.default_rng(0), np.arange(12) - 5.5
    frames = rng.choice([-1.0, 1.0], (12_000, 12))
    pair = [
        np.outer(cells.biphasic(np.arange(8)), np.exp(-(bars**2) / 12) * f(bars))
        for f in (np.cos, np.sin)
    ]
    train = cells.watcher(
        rng, frames, 60, sum(cells.through(frames, x) ** 2 for x in pair), 15
    ).train
    found = pp.receptive_field(pp.fit(train), train, "movie")
    assert found.sizes["component"] == 2
    assert min(likeness(found, true) for true in pair) > 0.85


@pytest.mark.slow
def test_a_neuron_that_ignores_the_movie_gets_no_field():
    """At a true 5%, more than 2 of 4 get one with chance 5e-4. The tests above are the twins."""
    trains = [cells.indifferent(seed, 30).train for seed in range(4)]
    assert sum(bool(features_of_movie(train, "movie", 0.0)) for train in trains) <= 2
    unit = pp.analyze(trains[0], jobs=1)
    assert "movie (no receptive field was found at lags" in unit["units"]["train"].attrs["drives"]
    found = pp.receptive_field(pp.fit(trains[0]), trains[0], "movie")
    assert (found.sizes["component"], found.attrs["summary"][:8]) == (0, "No recep")


def bits_found(train):
    features = features_of_movie(train, "movie", 0.0)
    return features[0].bits.sum() if features else 0


@pytest.mark.slow
def test_a_dropped_frame_or_a_masked_pixel_costs_nothing():
    times, masked = (np.arange(7200) / 60).round(3), CELL.frames.astype(float)
    masked[:, 5, 0] = np.nan
    late = pp.SpikeTrain(CELL.spikes + 0.024 * (CELL.spikes > times[100]))
    late = late.with_inputs(
        {"movie": pp.Signal(masked, times=times + 0.024 * (times >= times[100]))}
    )
    assert bits_found(late) == pytest.approx(bits_found(CELL.train), rel=0.05)


@pytest.mark.slow
def test_what_only_repeats_with_a_looped_movie_is_no_field():
    """At a true 5%, more than 2 of 6 get one with chance 2e-3. The twin follows the frames."""
    frames, rng = np.tile(CELL.frames[:600], (12, 1, 1)), np.random.default_rng(0)

    def watching(drive):
        return bits_found(cells.watcher(rng, frames, 60, np.exp(drive), 15).train) > 0

    courses = 3 * ndimage.gaussian_filter1d(rng.standard_normal((6, 600)), 4)
    assert sum(watching(np.tile(course, 12)) for course in courses) <= 2
    assert watching(cells.through(frames, TRUE))


@pytest.mark.slow
def test_a_lag_within_a_slow_frame_and_a_fine_grating_in_a_large_one_are_seen():
    rng = np.random.default_rng(0)
    images, grating = rng.standard_normal((900, 4, 4)), cells.spot(32, 16, 16, 5)
    drive = np.roll(np.repeat(images[:, 1, 1], 20), 12)  # 120 ms late, in frames of 200
    spikes = cells.watcher(rng, images.repeat(20, axis=0), 100, np.exp(drive), 15).spikes
    slow = pp.SpikeTrain(spikes).with_inputs({"movie": pp.Signal(images, sampling_rate=5)})
    assert features_of_movie(slow, "movie", 0.0)[0].lag == pytest.approx(0.12, abs=0.035)
    frames = rng.integers(0, 2, (9000, 32, 32), np.uint8)
    drive = cells.through(
        frames, np.multiply.outer([0, 1, 1], grating * np.cos(2.4 * np.arange(32)))
    )
    assert bits_found(cells.watcher(rng, frames, 60, np.exp(drive), 20).train) > 0.4  # of 0.72


@pytest.mark.slow
def test_trials_may_each_have_a_movie_with_times_of_its_own():
    rng, parts, movies = np.random.default_rng(0), [], []
    for first in range(0, 7200, 240):
        kept = np.flatnonzero(rng.random(240) > 0.01)  # a few frames are dropped
        movies.append(pp.Signal(CELL.frames[first + kept], times=kept / 60))
        parts.append(
            CELL.spikes[(CELL.spikes > first / 60) & (CELL.spikes < first / 60 + 4)] - first / 60
        )
    trials = pp.Trials(parts, start=0, stop=4).with_inputs({"movie": movies})
    assert likeness(pp.receptive_field(pp.fit(trials), trials, "movie"), TRUE) > 0.9


@pytest.mark.slow
def test_a_movie_comes_the_same_from_every_file_and_is_kept_once(tmp_path):
    frames, times = np.tile(CELL.frames[:20], (30, 1, 1)), np.arange(600) / 60
    template, index = np.unique(frames, axis=0, return_inverse=True)
    np.save(tmp_path / "a.npy", frames)
    np.savez(tmp_path / "a.npz", movie=frames, frame_times=times)
    savemat(tmp_path / "a.mat", {"stimulus": np.moveaxis(frames, 0, -1), "t": times})
    file = as_nwb(
        pd.DataFrame(columns=["start_time", "stop_time"]), [CELL.spikes[CELL.spikes < 10]]
    )
    shown = {"data": index.ravel().astype(np.uint32), "unit": "N/A", "timestamps": times}
    stack = ImageSeries(name="stack", data=template, unit="n.a.", rate=1.0)
    each = [GrayscaleImage(name=str(k), data=image) for k, image in enumerate(template)]
    images = Images(
        name="images",
        images=each,
        order_of_images=ImageReferences(name="order_of_images", data=each),
    )
    series = [
        ImageSeries(name="plain", data=frames, unit="n.a.", rate=60.0),
        IndexSeries(name="listed", indexed_images=images, **shown),
        IndexSeries(name="older", indexed_images=images, **shown),
    ]
    for held in (stack, images):
        file.add_stimulus_template(held)
    for one in series:
        file.add_stimulus(one)
    path = save_nwb(file, tmp_path / "a.nwb")
    with h5py.File(path, "a") as raw:  # PyNWB no longer writes this link
        del raw["stimulus/presentation/older/indexed_images"]
        raw["stimulus/presentation/older/indexed_timeseries"] = h5py.SoftLink(
            "/stimulus/templates/stack"
        )

    def read(place):
        return pp.read(path, inputs={"movie": place})["0"].inputs["movie"]

    for place in (
        f"{tmp_path}/a.npy@60",
        tmp_path / "a.npz",
        f"{tmp_path}/a.mat:stimulus",
        "plain",
        "listed",
        "older",
        series[1],
    ):
        assert (read(place).values.dtype, read(place).values.tolist()) == (
            np.uint8,
            frames.tolist(),
        )
        np.testing.assert_allclose(read(place).times, times)

    np.savez(tmp_path / "b.npz", movie=frames, frame_times=np.arange(601) / 60)
    with pytest.raises(pp.PointprocError, match="601 times for 600 samples"):
        read(tmp_path / "b.npz")

    movie = pp.Signal(np.load(tmp_path / "a.npy", "r"), sampling_rate=60)
    np.testing.assert_array_equal(movie.at([0.03]), frames[1:2])
    units = {str(k): pp.SpikeTrain([1, 2 + k]).with_inputs({"movie": movie}) for k in range(5)}
    pp.save(units, tmp_path / "units")
    back = pp.load(tmp_path / "units")
    assert {train.inputs["movie"] for train in back.values()} == {movie}
    rows = [len(pd.read_parquet(table)) for table in (tmp_path / "units").glob("*.parquet")]
    assert frames.size == max(rows) > sum(rows) / 2


def test_workers_are_sent_no_copy_of_a_large_movie():
    record = pp.Signal(np.ones((9000, 32, 32), np.uint8), sampling_rate=60).record
    with Record.passed_by_file([record]):
        sent = pickle.dumps(record)
        assert pickle.loads(sent) is record
    assert len(sent) < record.values.nbytes / 50 < record.values.nbytes < len(pickle.dumps(record))


def test_a_mistake_shows_the_shapes_and_the_cure():
    frames, times = CELL.frames, np.arange(7200) / 60
    turned, vast = np.moveaxis(frames, 0, -1), np.broadcast_to(np.uint8(0), (10**6, 200, 200))
    mistakes = {
        r"\(6, 6, 7200\) there are only 6 .*moveaxis\(frames, 2, 0\)": (
            turned,
            {"sampling_rate": 60},
        ),
        r"7200 times for 6 samples.*moveaxis": (turned, {"times": times}),
        r"7199 times for 7200 samples, in the shape \(7200, 6, 6\)": (frames, {"times": times[1:]}),
        r"\(1000000, 200, 200\) is too large": (vast, {"sampling_rate": 60}),
        r"from 500 to 619.98.* Its shape is": (frames, {"sampling_rate": 60, "start": 500}),
    }
    for words, (values, options) in mistakes.items():
        with pytest.raises(pp.PointprocError, match=words):
            pp.SpikeTrain(CELL.spikes).with_inputs({"movie": pp.Signal(values, **options)})


@pytest.mark.slow
@pytest.mark.usefixtures("rough_figures")
def test_the_command_names_and_draws_the_field(tmp_path):
    np.save(tmp_path / "frames.npy", CELL.frames[:2400])
    np.savetxt(tmp_path / "cell.txt", CELL.spikes[CELL.spikes < 40])
    out, movie = tmp_path / "out", f"movie={tmp_path}/frames.npy@60"
    printed = " ".join(
        invoke("analyze", tmp_path / "cell.txt", "--input", movie, "--out", out).stdout.split()
    )
    assert "Field Its receptive field in movie has one component" in printed
    assert "movie: a movie of 6 x 6 values" in printed
    image = pp.plots.receptive_field(pp.load(out))
    assert "component 0" in image.get_title() + image.get_title("left")
