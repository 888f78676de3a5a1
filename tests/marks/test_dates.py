"""Events with dates."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

import pointproc as pp
from pointproc._words import rate_text
from pointproc.analysis import methods, wording
from pointproc.plots import layout
from pointproc.validation.checks import Amount
from tests.commands import invoke
from tests.shared import ROOT

DATES = pd.DatetimeIndex(["2024-03-30 12:00", "2024-03-31 12:00", "2024-04-02 09:30"])
IN_PARIS = DATES.tz_localize("Europe/Paris")  # whose clocks went forward on the 31st


def same(found, dates):
    return found.tolist() == dates.tolist() and str(found.tz) == str(dates.tz)


@pytest.mark.parametrize("dates", [DATES, IN_PARIS])
def test_dates_and_their_zone_come_back_from_tables_archives_and_exports(dates, tmp_path):
    (train,) = pp.read(pd.DataFrame({"time": dates, "severity": [1, 1, 2]})).values()
    assert train.times[1] == 3600 * (23 if dates.tz else 24)
    pp.save(train, tmp_path / "train")
    (exported,) = pp.read(pp.to_pandas(train)).values()
    for each in (train, pp.load(tmp_path / "train"), exported, pp.SpikeTrain(dates)):
        assert same(each.dates, dates)
    assert same(train.between("2024-03-31 12:00", "2024-05-01").dates, dates[1:])
    assert same(pp.Trials.around(train, dates[1:2], (-60, 60)).dates, dates[1:2])


@pytest.mark.parametrize(
    ("cells", "second"),
    [
        (["2024-03-09", "2024-03-20", "2024-05-01"], "2024-03-20T00:00:00"),
        (["2024-03-09 14:30", "2024-03-20 02:05", "2024-05-01 10:00"], "2024-03-20T02:05:00"),
        (["1605-02-03T10:00:00+09:00", "1707-10-28T14:00:00+09:00"], "1707-10-28T14:00:00+09:00"),
        (["13/02/2024 10:00:00", "20/02/2024 11:00:00"], "2024-02-20T11:00:00"),
    ],
)
def test_dates_in_text_are_kept(cells, second):
    (train,) = pp.read(io.StringIO("\n".join(["time", *cells]))).values()
    assert train.dates[1].isoformat() == second


@pytest.mark.parametrize(("days", "moment"), [(1, "43200 s"), (30, "15 days"), (3652.5, "5 years")])
def test_a_verdict_places_a_moment_in_the_unit_that_suits_the_recording(days, moment):
    train = pp.SpikeTrain(np.linspace(0, days * 86_400, 50))
    assert Amount.of(train).moment(train.stop / 2) == moment


@pytest.mark.parametrize(
    ("n_days", "mark", "options"),
    [(1400, "cost", {}), (50, "magnitude", {}), (50, "cost", {"time_column": "date"})],
)
def test_events_that_share_a_day_are_all_kept_on_it_with_their_marks(n_days, mark, options):
    days = np.sort(np.random.default_rng(0).integers(0, n_days, 600))
    dates = pd.Timestamp("2019-01-01") + pd.to_timedelta(days, unit="D")
    table = pd.DataFrame({"date": dates, mark: np.arange(600) / 2})
    with pytest.warns(pp.PointprocWarning, match="at a random time within its day"):
        (train,) = pp.read(io.StringIO(table.to_csv(index=False)), **options).values()
    assert train.dates.floor("D").tolist() == dates.tolist()
    assert train.marks[mark].tolist() == table[mark].tolist()


def test_a_row_that_is_written_twice_is_still_dropped():
    rows = pd.read_csv(ROOT / "data/catalogue.csv")
    with pytest.warns(pp.PointprocWarning, match="Dropped 20 repeated"):
        (train,) = pp.read(io.StringIO(pd.concat([rows, rows[:20]]).to_csv(index=False))).values()
    assert len(train) == len(rows)


def test_a_window_is_given_and_told_in_dates(tmp_path):
    path, window = ROOT / "data/catalogue.csv", ("2021-01-01", "2022-06-30")
    (whole,) = pp.read(path).values()
    pp.save(whole, tmp_path / "whole")
    for source in path, tmp_path / "whole":
        (part,) = pp.read(source, start=window[0], stop=window[1]).values()
        assert part.times.tolist() == whole.between(*window).times.tolist()
        assert "events, 2021-01-01 to 2022-06-30" in repr(part)
    assert "from 2021-01-01 to" in invoke("inspect", path, "--start", window[0]).stdout
    assert " a year to " in pp.contrast(whole, part).attrs["summary"]
    with pytest.raises(pp.PointprocError, match="give them in seconds"):
        pp.read(ROOT / "data/grasshopper_2.csv", start=window[0])


def test_dates_need_an_origin():
    with pytest.raises(pp.PointprocError, match="not made from dates"):
        pp.SpikeTrain([1, 2]).between("2024-03-09", "2024-03-10")


def test_a_rate_has_the_unit_that_suits_it():
    said = list(map(rate_text, [92.9, 0.001, 2e-5, 483 / 2.995e9]))
    assert said == ["92.9 Hz", "3.6 an hour", "1.7 a day", "5.1 a year"]


@pytest.mark.slow
def test_a_catalogue_is_told_in_its_own_words_with_no_warning(tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("error", pp.PointprocWarning)
        pp.save(pp.analyze(ROOT / "data/catalogue.csv", jobs=1), tmp_path / "result")
    unit = pp.load(tmp_path / "result")["units/catalogue"]
    lines = wording.answer(unit)
    assert " a year, over 4 years: " in lines["Rate"] and "ETAS" in lines["Model"]
    assert lines["Memory"].startswith("Each event raises the rate of later ones.")
    panels = [panel for group in layout.groups_of(unit) for panel in group.panels]
    assert "Hazard map" not in [x.title for x in panels]
    drawn = [f"{x.x_label} {x.y_label} {x.caption}" for x in panels]
    inspected = repr(pp.inspect(ROOT / "data/catalogue.csv"))
    assert "385 events, from 2020-01-04 to 2023-12-26 (97 a year)" in inspected
    words = " ".join([*lines.values(), *drawn, *methods.of_analysis(unit.root).values(), inspected])
    assert not {"spike", "spikes", "neuron", "(Hz)", "(s)"} & set(words.split())
    assert pd.to_datetime(panels[0].x_limits[0], unit="D").year == 2020


@pytest.mark.slow
def test_a_daily_cycle_is_told_by_the_clock():
    rng = np.random.default_rng(0)
    seconds = np.sort(rng.uniform(0, 20 * 86_400, 2000))
    dates = pd.Timestamp("2024-01-01 07:00", tz="Asia/Tokyo") + pd.to_timedelta(seconds, "s")
    is_kept = rng.random(2000) < np.exp(3 * (np.cos((dates.hour - 14) * np.pi / 12) - 1))
    needed = pp.analyze(pp.SpikeTrain(dates[is_kept]), jobs=1)["summary"]["needed"].item()
    assert any(f"a daily cycle (busiest from {hour}:00" in needed for hour in (13, 14, 15))


def test_dates_go_with_decimal_commas():
    text = "time;magnitude\n2024-03-09 10:00:00;3,5\n2024-03-10 10:00:00;4,5\n"
    (train,) = pp.read(io.StringIO(text)).values()
    assert (train.times.tolist(), train.marks["magnitude"].tolist()) == ([0, 86_400], [3.5, 4.5])


@pytest.mark.filterwarnings("ignore::pointproc.PointprocWarning")
@pytest.mark.parametrize("name", ["time", "date", "occurred"])
@pytest.mark.parametrize("form", ["text", "frame", "json"])
def test_an_agencys_catalogue_is_one_train_whatever_its_order_and_columns(name, form):
    rows = pd.read_csv(ROOT / "data/catalogue.csv")[:40]
    export = rows.assign(magError=0.1, net=["us", "ak"] * 20, updated=rows["time"].iloc[-1])
    export = pd.concat([export[:1].assign(magnitude=1.0), export[::-1]])
    export = export.rename(columns={"time": name, "magnitude": "mag"})
    texts = {"text": export.to_csv(index=False), "json": export.to_json(orient="records")}
    (train,) = pp.read(io.StringIO(texts[form]) if form in texts else export).values()
    assert train.marks.magnitudes.tolist() == rows["magnitude"].tolist()
    assert train.dates.tolist() == pd.to_datetime(rows["time"]).tolist()


@pytest.mark.filterwarnings("ignore::pointproc.PointprocWarning")
def test_dates_that_name_trains_or_time_spikes_still_give_units():
    lines = "".join(f"2024-03-1{k},0.1,0.{k + 2},0.9\n" for k in range(4))
    assert [len(train) for train in pp.read(io.StringIO(lines)).values()] == [3] * 4
    lists = "date,unit,values\n" + "".join(f'2024-03-10,u{k},"[0.1, 0.9]"\n' for k in range(4))
    assert [x.times.tolist() for x in pp.read(io.StringIO(lists)).values()] == [[0.1, 0.9]] * 4
    times = pd.Timestamp("2024-03-09") + pd.to_timedelta(np.arange(30) ** 1.1 / 10, "s")
    assert len(pp.read(pd.DataFrame({"time": times, "sortcode": [1, 2, 3] * 10}))) == 3


@pytest.mark.slow
def test_each_trial_keeps_its_own_dates(tmp_path):
    trials = pp.Trials([pp.SpikeTrain(DATES[:2]), pp.SpikeTrain(DATES[2:])])
    pp.save(trials, tmp_path / "trials")
    read = [*pp.read(trials).values(), *pp.read(pp.to_neo(trials)).values()]
    for each in (trials, pp.load(tmp_path / "trials"), *read):
        assert same(each.dates, DATES)
