"""What was released keeps working: names, signatures, the manual's code, JSON keys and seeds.

`tests/released/` holds the released manual's code and what the release printed. Never edit a file
there, or a line of `public_api.txt`; only add.
"""

import ast
import inspect
import json
import re
import shutil

import numpy as np
import pytest

import pointproc as pp
from pointproc.cli import main
from tests.commands import invoke, python
from tests.shared import ROOT
from tests.strategies import ADAPTING

RELEASED = ROOT / "tests/released"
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
            if not member.startswith("_") and member not in INTERNAL:
                yield from describe(f"{name}.{member}", getattr(thing, member))


def public_api():
    for module in (pp, pp.copulas, pp.plots):
        for name in sorted(module.__all__):
            yield from describe(f"{module.__name__}.{name}", getattr(module, name))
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
    now = {line.partition("(")[0]: line for line in public_api()}
    assert [old for old in RECORDED if not extends(now.get(old.partition("(")[0], ""), old)] == []


@pytest.mark.parametrize("new", ["f(a, b)", "f(b, *, c=1)", "f(a, *, c=2)", "f(a, *, c=1, d)", ""])
def test_a_changed_signature_is_noticed(new):
    assert extends("f(a, *, d=0, c=1)", "f(a, *, c=1)")
    assert not extends(new, "f(a, *, c=1)")


def test_nothing_becomes_public_without_being_recorded():
    assert [line for line in public_api() if line not in RECORDED] == []


@pytest.mark.parametrize("script", sorted(RELEASED.glob("*.txt")), ids=lambda path: path.stem)
def test_the_released_manuals_code_runs(script, tmp_path):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    done = python(shutil.copy(script, tmp_path / "page.py"), cwd=tmp_path, MPLBACKEND="agg")
    assert done.returncode == 0, done.stderr


def test_analyze_prints_the_released_json_keys_and_values():
    (released,) = json.loads((RELEASED / "analyze.json").read_text())["units"].values()
    printed = invoke("analyze", ROOT / "data/grasshopper_1.csv", "--json").stdout
    now = json.loads(printed)["units"]["grasshopper_1"]
    for key, value in released.items():
        assert type(now[key]) is type(value), key
    for test, row in released["checks"].items():
        assert set(row) <= set(now["checks"][test])
    for key in ("n_spikes", "rate_hz", "cv", "kendall_tau", "status", "drift_selected_order"):
        assert now[key] == pytest.approx(released[key]), key


def test_a_seed_gives_the_released_spikes():
    released = json.loads((RELEASED / "seeds.json").read_text())
    ramp = pp.RateModulatedProcess(ADAPTING, [1, 2], [0, 1])
    for name, process in {
        "copula": ADAPTING,
        "ramp": ramp,
        "neuron": pp.TwoCompartmentNeuron(),
    }.items():
        np.testing.assert_allclose(process.simulate(5, rng=0).times, released[name][0])
        np.testing.assert_allclose(
            process.simulate(duration=20, rng=0).times[:3], released[name][1]
        )
