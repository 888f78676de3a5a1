"""Every layout, in every form in which people save it."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest

import pointproc as pp
from tests.strategies import GAMMA

pytestmark = pytest.mark.filterwarnings("ignore::pointproc.PointprocWarning")

A, B = (np.round(GAMMA.simulate(count, rng=count).times + 0.0125, 4) for count in (14, 9))
TEXT_A, TEXT_B = ([f"{time:.4f}" for time in times] for times in (A, B))
SPIKES = sorted([(t, "a") for t in TEXT_A] + [(t, "b") for t in TEXT_B])
PADDED = [[a, b] for a, b in zip(TEXT_A, TEXT_B + [""] * 5, strict=True)]

# Header, rows, and the times of each unit or trial.
LAYOUTS = {
    "column": (None, [[t] for t in TEXT_A], [A]),
    "named column": (["Time (s)"], [[t] for t in TEXT_A], [A]),
    "microseconds": (["Time (µs)"], [[f"{t * 1e6:.1f}"] for t in A], [A]),
    "row": (None, [TEXT_A], [A]),
    "intervals": (["isi_ms"], [[f"{t * 1e3:.1f}"] for t in np.diff(A)], [A - A[0]]),
    "long": (["unit", "time_s"], [[u, t] for t, u in SPIKES], [A, B]),
    "long, numbered": (["spike_time", "neuron_id"], [[t, str(ord(u))] for t, u in SPIKES], [A, B]),
    "long, bare": (None, [[str(ord(u)), t] for t, u in SPIKES], [A, B]),
    "trials": (["trial", "time", "cell"], [[str(ord(u)), t, "x"] for t, u in SPIKES], [A, B]),
    "columns": (["a", "b"], PADDED, [A, B]),
    "columns, short first": (["b", "a"], [row[::-1] for row in PADDED], [B, A]),
    "columns, bare": (None, PADDED, [A, B]),
    "lines": (None, [TEXT_B, TEXT_A], [B, A]),
    "named lines": (None, [["a", *TEXT_A], ["b", *TEXT_B]], [A, B]),
}


def written(
    header,
    rows,
    *,
    separator=",",
    decimal=".",
    newline="\n",
    encoding="utf-8",
    before=(),
    between=None,
    quote="",
    missing="",
    case=str,
    index=None,
    end="",
):
    rows = [[cell.replace(".", decimal) or missing for cell in row] for row in rows]
    header = header and [case(name) for name in header]
    if index is not None:
        rows = [[str(number), *row] for number, row in enumerate(rows, 1)]
        header = header and [*index, *header]
    lines = [
        separator.join(quote + cell + quote for cell in row) + end
        for row in [header] * bool(header) + rows
    ]
    if between is not None:
        lines.insert(len(lines) // 2 + 1, between)
    return newline.join([*before, *lines, ""]).encode(encoding)


FORMS = {
    "plain": {},
    **{
        name: {"encoding": name}
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    **{repr(s): {"separator": s} for s in (";", "\t", "|", ", ", " ")},
    "spaces and NaN": {"separator": "   ", "missing": "NaN"},
    **{f"decimal comma {s!r}": {"separator": s, "decimal": ",", "missing": "NA"} for s in ";\t "},
    "quoted decimal comma": {"decimal": ",", "quote": '"'},
    **{repr(n): {"newline": n} for n in ("\r\n", "\r")},
    "quoted": {"quote": '"'},
    "title": {"before": ["Recording of 3 May, rig 2", ""]},
    "title, semicolons": {"before": ["Session 12;;"], "separator": ";", "decimal": ","},
    "comments": {"before": ["# made by: rig 2", "% note"], "between": "# paused, 5 min"},
    "empty line": {"between": ""},
    "empty row": {"between": ",,"},
    "separator stated": {"before": ["sep=;"], "separator": ";"},
    "trailing separator": {"end": ","},
    "upper case": {"case": lambda name: name.upper().replace("\u039c", "µ")},
    "padding": {"missing": "nan"},
    "pandas index": {"index": [""]},
    "pandas index twice read": {"index": ["Unnamed: 0"]},
    "R row names": {"index": [], "separator": " ", "quote": '"', "missing": "NA"},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_form_gives_the_clean_result(tmp_path, layout):
    header, rows, expected = LAYOUTS[layout]
    wrong = {}
    for form, settings in FORMS.items():
        if "index" in settings and len(rows) < 3:
            continue  # one or two row numbers cannot be told from times
        (tmp_path / "cell.txt").write_bytes(written(header, rows, **settings))
        try:
            units = pp.read(tmp_path / "cell.txt").values()
            found = [part.times for u in units for part in (u if isinstance(u, pp.Trials) else [u])]
            assert len(found) == len(expected)
            for times, right in zip(found, expected, strict=True):
                np.testing.assert_allclose(times, right)
        except (AssertionError, pp.PointprocError) as error:
            wrong[form] = str(error)[:150]
    assert not wrong


def read(text, **options):
    return pp.read(io.StringIO(text), **options)


def test_what_pandas_and_numpy_write_is_read(tmp_path):
    frame = pd.DataFrame({0: pd.Series(A), 1: pd.Series(B)})
    for text in (frame.to_csv(), frame.to_csv(index=False), frame.to_string(), frame.T.to_csv()):
        assert [t.times.tolist() for t in read(text).values()] == [A.tolist(), B.tolist()]
    assert read(frame[0].to_csv())["train"].times.tolist() == A.tolist()
    np.savetxt(
        tmp_path / "x.txt", [[ord(u), 1e3 * float(t)] for t, u in SPIKES], header="unit time_ms"
    )
    np.testing.assert_allclose(pp.read(tmp_path / "x.txt")["98"].times, B)
    (tmp_path / "x.csv.gz").write_bytes(gzip.compress("\n".join(TEXT_A).encode()))
    assert pp.read(tmp_path / "x.csv.gz")["x"].n_spikes == len(A)


@pytest.mark.parametrize(
    ("text", "options", "times"),
    [
        ("Spike times (ms)\n10\n30\n", {}, [0.01, 0.03]),
        ("# times in ms\n10\n30\n", {}, [0.01, 0.03]),
        ("time,unit\n10,ms\n30,ms\n", {}, [0.01, 0.03]),
        ("time\nms\n10\n30\n", {}, [0.01, 0.03]),
        ("# duration (ms): 40\n10\n30\n", {}, [10, 30]),
        ("sample\n300\n900\n", {"sampling_rate": 30_000}, [0.01, 0.03]),
        ('time_ms\n"1,000.5"\n"2,000.5"\n', {}, [1.0005, 2.0005]),
        ("time_s\n\u22120.5\n1e-1\n", {}, [-0.5, 0.1]),
        ("0.5\n0.1\n0.4\n0.2\n0.3\n", {"layout": "intervals"}, [0, 0.5, 0.6, 1, 1.2, 1.5]),
        ("x;y\n7;0,1\n9;0,2\n", {"time_column": "y"}, [0.1, 0.2]),
        ("time\n10 ms\n30 ms\n", {}, [0.01, 0.03]),
        ("unit,time\nid,ms\na,10\na,30\n", {}, [0.01, 0.03]),
        ('unit,time_ms,note\na,10,"two\nlines"\na,30,\n', {}, [0.01, 0.03]),
        ("unit,time_ms\na,10\na,30\nTotal,40\n", {}, [0.01, 0.03]),
        ("time_s\n", {}, []),
    ],
)
def test_time_units_and_options(text, options, times):
    (train,) = read(text, **options).values()
    np.testing.assert_allclose(train.times, times)


def test_assuming_seconds_is_said_and_loudly_where_implausible():
    for text, words in (
        ("0.1\n0.2\n", "seconds were assumed"),
        ("1000\n2500\n", "CHECK THE TIME UNIT"),
    ):
        with pytest.warns(pp.PointprocWarning, match=words):
            assert words in read(text)["train"].notes[0]
    assert read("time_s\n0.1\n0.2\n")["train"].notes == ()


def test_trials_end_to_end_are_refused_until_named():
    text = "\n".join(TEXT_A + TEXT_B + TEXT_A)
    with pytest.raises(pp.PointprocError, match=r"--layout intervals.*--layout sweeps"):
        read(text)
    assert [len(part) for part in read(text, layout="sweeps")["train"]] == [15, 10, 15]


def test_a_unit_silent_in_a_trial_still_has_that_trial():
    units = read("unit,trial,time_s\na,1,0.1\na,2,0.2\nb,2,0.1\na,10,0.3\n", start=0, stop=1)
    assert [len(part) for part in units["b"]] == [0, 1, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time\n0.1\n\n0.2x\n0.3\n", "Line 4.*'0.2x'"),
        ("time\noops\n0.2\n0.3\n", "Line 2.*'oops'"),
        ("O.1\n0.2\n0.3\n", "Line 1"),
        ("0.1\n0.2\n1_0\n", "Line 3"),
        ("unit,time\na,0.1x\na,0.2\na,0.3\n", "Line 2"),
        ("unit,time\na,0.1\n,0.2\n", "Line 3.*empty"),
        ("a,b\n0.1,0.2\n0.3,?\n0.5,0.6\n", "Line 3, column 'b'"),
        ("a,b\n#DIV/0!,0.2\n0.3,0.4\n0.5,0.6\n", "Line 2, column 'a'"),
        ("time_ms\nabout 10.5\n20.5\n30.5\n", "Line 2"),
        ("unit,time\na,inf\na,0.2\na,0.3\n", "Line 2"),
        ("0.1 0.2x 0.3 0.4\n0.1 0.5\n0.2 0.3 0.6\n", "Line 1"),
        ("some\nwords\nonly\n", "not a number"),
        ("sample\n1\n5\n", "--sampling-rate"),
        ("\x00\x01\x02abcdefgh", "neither text"),
    ],
)
def test_a_bad_file_gets_an_error_with_its_line(text, message):
    with pytest.raises(pp.PointprocError, match=message):
        read(text)


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.txt").open("wb") as file:
        file.truncate(2_000_000_000)
    with pytest.raises(pp.PointprocError, match="over the limit"):
        pp.read(tmp_path / "huge.txt")
