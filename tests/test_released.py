"""What was released keeps working: names, signatures, the manual's code, and the keys of results.

`tests/released/` holds the manual's code and what the release printed: that of commit 38e02a3 at
the top, and what a later release added in a folder named for its commit. Never edit a file there,
or a line of `public_api.txt`; only add. The digits of a new fit or a random draw are not promised.
"""

import ast
import inspect
import json
import re
from collections import defaultdict

import pytest
import xarray as xr

import pointproc as pp
from pointproc.cli import main
from tests.commands import invoke, script_runs
from tests.scripts import MANUAL, part_not_in
from tests.shared import ROOT

RELEASED = ROOT / "tests/released"
SCRIPTS = {  # the newest first
    path.relative_to(RELEASED).with_suffix("").as_posix(): path.read_text("utf-8")
    for folder in ("5a51420", "33dda90", ".")
    for path in sorted((RELEASED / folder).glob("*.txt"))
}
DATA = ROOT / "data"
TRAINS = DATA / "archives/v1-33dda90/trains"
MOVIE = DATA / "archives/v1-5a51420/trains/movie"
SOUND = ("--input", f"sound={DATA}/grasshopper_1_sound.csv@5000")
EXPERIMENT = (
    *(DATA / "cue_spikes.csv", "--unit", 1, "--input", "side=side"),
    *("--align", f"{DATA}/cue_trials.csv:cue_time", "--window", -0.5, 1),
)
COMMANDS = {
    "analyze": ["analyze", DATA / "grasshopper_1.csv", *SOUND],
    "contrast": ["contrast", DATA / "grasshopper_1.csv", DATA / "grasshopper_2.csv"],
    "connections": ["connections", TRAINS / "pair", "--jobs", 1],
    "analyze_experiment": ["analyze", *EXPERIMENT, "--estimator", "poisson"],
    "contrast_experiment": ["contrast", *EXPERIMENT, "--by", "side"],
}
RECORDED = (ROOT / "tests/public_api.txt").read_text().splitlines()
# The members that serve other packages of the project, and not users.
ARCHITECTURE = (ROOT / "docs/architecture.md").read_text("utf-8")
INTERFACE = re.search(r"## Between packages\n(.*?)\n## ", ARCHITECTURE, re.DOTALL)[1]
INTERNAL = {*re.findall(r"^\|.*?\|(.*?)\|", INTERFACE, re.MULTILINE)}
INTERNAL = {"order", *re.findall(r"`(\w+)`", " ".join(INTERNAL))}


def describe(name, thing):
    """Lines that change if a program written against `thing` could break."""
    if (isinstance(thing, type) and issubclass(thing, BaseException)) or not callable(thing):
        yield name
        return
    parameters = inspect.signature(thing).parameters.values()
    yield f"{name}{inspect.Signature([p.replace(annotation=p.empty) for p in parameters])}"
    if isinstance(thing, type):
        for member in dir(thing):
            is_dicts = issubclass(thing, dict) and hasattr(dict, member)
            if not member.startswith("_") and member not in INTERNAL and not is_dicts:
                yield from describe(f"{name}.{member}", getattr(thing, member))


def public_api():
    for module in (pp, pp.copulas, pp.plots):
        for name in sorted(module.__all__):
            yield from describe(f"{module.__name__}.{name}", getattr(module, name))
    yield from describe("pointproc.Population", pp.ProcessNetwork)  # given two arguments
    for name, estimator in pp.list_estimators().items():
        if estimator.__module__.startswith("pointproc."):
            yield next(describe(f"estimator {name}", estimator))
    for name, command in sorted(main.commands.items()):
        for parameter in command.params:
            yield from (f"command {name} {x}" for x in parameter.opts + parameter.secondary_opts)


def extends(new, old):
    """Whether a signature is the old one, with at most more optional keyword arguments."""
    if new == old or "(" not in old or "(" not in new:
        return new == old
    later, earlier = (ast.parse(f"def f{x[x.index('(') :]}: ...").body[0].args for x in (new, old))
    kept = {argument.arg for argument in earlier.kwonlyargs}
    pairs = zip(later.kwonlyargs, later.kw_defaults, strict=True)
    pairs = [(name, default) for name, default in pairs if name.arg in kept or default is None]
    later.kwonlyargs, later.kw_defaults = [p[0] for p in pairs], [p[1] for p in pairs]
    return ast.dump(later) == ast.dump(earlier)


def test_every_recorded_name_and_signature_still_serves():
    now = defaultdict(list)
    for line in public_api():
        now[line.partition("(")[0]].append(line)

    def serves(old):
        return any(extends(new, old) for new in now[old.partition("(")[0]])

    assert [old for old in RECORDED if not serves(old)] == []


@pytest.mark.parametrize("new", ["f(a, b)", "f(b, *, c=1)", "f(a, *, c=2)", "f(a, *, c=1, d)", ""])
def test_a_changed_signature_is_noticed(new):
    assert extends("f(a, *, d=0, c=1)", "f(a, *, c=1)")
    assert not extends(new, "f(a, *, c=1)")


def test_nothing_becomes_public_without_being_recorded():
    assert [line for line in public_api() if line not in RECORDED] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", SCRIPTS)
def test_the_released_manuals_code_runs(name, tmp_path):
    """Each release repeats most of the last, and the same step on the same values is run once."""
    newer = list(SCRIPTS.values())[: list(SCRIPTS).index(name)]
    part = part_not_in([*MANUAL.values(), *newer], SCRIPTS[name])
    if not part:
        pytest.skip("every step of it is run in a newer manual")
    # A part may fail for lack of a file or a plugin that the rest makes. Then the whole decides.
    assert script_runs(part, tmp_path / "part") or script_runs(SCRIPTS[name], tmp_path / "whole")


@pytest.mark.parametrize(
    ("newer", "part"),
    [
        ("a = 1; b = 2; c = f(a); g(c)", ""),
        ("b = 2; a = 1; more(a); c = f(a); g(c)", ""),
        ("a = 1; b = 3; c = f(a); g(c)", "b = 2"),
        ("a = 1; b = 2; c = f(a)", "a = 1; c = f(a); g(c)"),
        ("a = 1; b = 2; a = 0; c = f(a); g(c)", "a = 1; c = f(a); g(c)"),
    ],
)
def test_a_step_is_spared_only_if_a_newer_script_runs_it_on_the_same_values(newer, part):
    assert part_not_in([newer], "a = 1; b = 2; c = f(a); g(c)") == part.replace("; ", "\n")


def test_every_released_script_is_listed():
    assert len(SCRIPTS) == len(list(RELEASED.rglob("*.txt")))


@pytest.mark.slow
def test_analyze_prints_the_released_json_keys_and_statistics():
    (released,) = json.loads((RELEASED / "analyze.json").read_text())["units"].values()
    printed = invoke("analyze", ROOT / "data/grasshopper_1.csv", "--json").stdout
    now = json.loads(printed)["units"]["grasshopper_1"]
    for key, value in released.items():
        assert type(now[key]) is type(value), key
    for test, row in released["checks"].items():
        assert set(row) <= set(now["checks"][test])
    for key in ("n_spikes", "rate_hz", "cv", "kendall_tau"):
        assert now[key] == pytest.approx(released[key]), key


def types_of(value):
    """JSON with the name of a type in place of each value, and one item for each list."""
    if isinstance(value, dict):
        return {key: types_of(member) for key, member in value.items()}
    return list(map(types_of, value[:1])) if isinstance(value, list) else type(value).__name__


def layout_of(result):
    """The dimensions and the sort of each variable, in each node of an analysis."""
    sorts = {"f": "float", "i": "int", "u": "int", "b": "bool", "O": "str", "U": "str", "T": "str"}
    return {
        node.path: {
            name: f"{sorts[variable.dtype.kind]}({', '.join(variable.dims)})"
            for name, variable in node.to_dataset(inherit=False).variables.items()
        }
        for node in result.subtree
    }


def lost(now, old, place=""):
    """The places of the old keys that are gone, or that have another type."""
    if isinstance(old, dict) and isinstance(now, dict):
        for key, member in old.items():
            here = f"{place}/{key}"
            yield from lost(now[key], member, here) if key in now else [here]
    elif isinstance(old, list) and isinstance(now, list):
        if old:
            yield from lost(now[0], old[0], place) if now else [place]
    elif now != old and old != "NoneType":  # null stands for a number that could not be had
        yield place


@pytest.mark.parametrize("now", [{}, {"a": []}, {"a": [{}]}, {"a": [{"b": "1"}]}, {"a": {"b": 1}}])
def test_a_lost_key_or_a_changed_type_is_noticed(now):
    old = types_of({"a": [{"b": 1}]})
    assert not list(lost(types_of({"a": [{"b": 2, "c": 3}], "d": 4}), old))
    assert list(lost(types_of(now), old))


def lost_since_any_release(now, name):
    files = sorted(RELEASED.glob(f"*/{name}.json"))
    assert files, f"no release has recorded {name}"
    return [place for file in files for place in lost(now, json.loads(file.read_text()))]


@pytest.mark.slow
@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_prints_the_released_json_keys(name):
    printed = invoke(*COMMANDS[name], "--json").stdout
    assert lost_since_any_release(types_of(json.loads(printed)), name) == []


def trials_analysis():
    return pp.analyze({"cell": pp.load(TRAINS / "sides")}, jobs=1)


def movie_analysis():
    return pp.analyze({"cell": pp.load(MOVIE)}, jobs=1)


def responses():
    trials = pp.load(DATA / "archives/v1-5a51420/trains/cued")
    return xr.DataTree.from_dict(
        {
            "psth": pp.psth(trials),
            "psth by side": pp.psth(trials, by="side"),
            "of a unit": pp.responsiveness(trials, rng=0),
            "of units": pp.responsiveness({"cell": trials}, rng=0),
        }
    )


@pytest.mark.slow
@pytest.mark.parametrize("result", [trials_analysis, movie_analysis, responses])
def test_a_result_has_the_released_nodes_and_variables(result):
    assert lost_since_any_release(layout_of(result()), result.__name__) == []
