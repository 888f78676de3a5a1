"""What the command prints."""

import inspect
import json
import math
import shutil
import sys
import textwrap
from collections.abc import Container, Mapping
from pathlib import Path
from typing import Any

import click
import xarray as xr

from pointproc import archive
from pointproc._errors import collecting, visible
from pointproc._words import p_text
from pointproc.analysis import wording
from pointproc.analysis.results import (
    OTHER_COLUMNS,
    RESPONSE_COLUMNS,
    Stages,
    is_analysis,
    maps_in,
    summary_of,
    units_of,
)
from pointproc.archive.folder import read_manifest
from pointproc.estimators import list_estimators
from pointproc.questions.connections.result import found_pairs, is_connections
from pointproc.questions.decoding.scoring import is_decoding
from pointproc.questions.latents.comparison import is_latents
from pointproc.questions.maps.rate_maps import is_rate_maps

_MOST_IN_FULL = 3
# The numbers in a table of many units: a heading, a key of the summary, a factor and a format.
_COUNTS = [("spikes", "n_spikes", 1, "d"), ("rate (Hz)", "rate_hz", 1, ".3g")]
_AT_REST = [*_COUNTS, ("CV", "cv", 1, ".2f")]
_OF_RESPONSES = [
    *_COUNTS,
    ("response (Hz)", "response_size_hz", 1, "+.1f"),
    ("latency (ms)", "latency_s", 1000, ".0f"),
    ("q", "response_q_value", 1, ".4f"),
]


def say(text: str, *, err: bool = False) -> None:
    """Print what the terminal's encoding can show, and spell out the rest."""
    encoding = getattr(sys.stderr if err else sys.stdout, "encoding", None) or "utf-8"
    blank_line = "\n" if text.startswith("\n") else ""
    shown = blank_line + visible(text.removeprefix("\n"))
    click.echo(shown.encode(encoding, "backslashreplace").decode(encoding), err=err)


def field(label: str, text: str) -> None:
    """Print text beside its label, wrapped to the terminal."""
    width = min(shutil.get_terminal_size((100, 24)).columns, 100)
    for line in textwrap.wrap(
        visible(text),
        width,
        initial_indent=f"  {label:<11}",
        subsequent_indent=" " * 13,
        break_on_hyphens=False,
    ):
        say(line)


def print_analysis(
    result: xr.DataTree, said: Container[str] = (), *, verbose: bool = False
) -> None:
    """`said` are the warnings that were printed already."""
    units = units_of(result)
    if len(units) > _MOST_IN_FULL and not verbose:
        _print_table(units)
        for maps in maps_in(result):
            say(maps.attrs["summary"])
        return
    for name, unit in units.items():
        say(f"\nUnit {name}")
        for label, text in wording.answer(unit).items():
            field(label, text)
        for line in unit.attrs.get("inputs", ()):
            field("Input", line)
        for warning in unit.attrs["warnings"]:
            if warning not in said:
                field("Warning", warning)
        if verbose:
            _print_details(unit)


def _print_details(unit: xr.DataTree) -> None:
    say("")
    for label, text in wording.facts(unit).items():
        field(label, text)
    for tried in wording.models_tried(unit):
        field(tried.outcome.capitalize(), tried.model)
    for stage, label in zip(Stages.of(unit), ("Checks", "With drift", "Final"), strict=True):
        if stage is not None:
            checks = wording.checks_of(stage)
            about = stage.checks.attrs
            field(label, about["verdict"])
            for check in checks:
                if check.question:
                    size = f", effect size {check.effect}" if check.effect else ""
                    field(
                        "",
                        f"{check.name}: {check.status} ({check.p_value}{size}). {check.next_step}",
                    )
            pairs = (f"{check.name} {check.p_value}" for check in checks if not check.question)
            field("", f"successive pairs: {', '.join(pairs)}")
            field("", f"p-values: {about['method']}")


def _print_table(units: Mapping[str, xr.DataTree]) -> None:
    rows = list(map(summary_of, units.values()))
    in_trials = any("response" in row for row in rows)
    columns = _OF_RESPONSES if in_trials else _AT_REST
    width = max(4, *(len(visible(name)) for name in units))
    headings = "".join(f"  {heading:>6}" for heading, *_ in columns)
    last = "prefers" if in_trials else "what it needed"
    say(f"{'unit':<{width}}{headings}  {'model' if in_trials else 'result':<20}  {last}")
    for name, row in zip(units, rows, strict=True):
        cells = ""
        for heading, key, scale, form in columns:
            value = scale * row.get(key, math.nan)
            text = "" if math.isnan(value) else format(value, form)
            cells += "  " + text.rjust(max(len(heading), 6))
        words = row.get("prefers", "") if in_trials else wording.in_brief(row)
        say(f"{visible(name):<{width}}{cells}  {row['best_status']:<20}  {words}".rstrip())
    if lines := wording.shared_inputs(rows):
        say("")
    for line in lines:
        field("Input", line)
    say(f"\n{len(units)} units: {wording.tally(rows)}")
    say("For one unit's summary pass --unit, and for everything --verbose.")


def print_as_json(value: Any) -> None:
    """Print nested dictionaries and lists, with null for what is not a finite number."""

    def plain(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: plain(member) for key, member in item.items()}
        if isinstance(item, list):
            return list(map(plain, item))
        return None if isinstance(item, float) and not math.isfinite(item) else item

    click.echo(json.dumps(plain(value), indent=2, allow_nan=False))


def print_json(result: xr.DataTree) -> None:
    units = {}
    always = ["rate_hz", *(key for key in RESPONSE_COLUMNS if key in result["summary"])]
    summary = result.children["summary"].to_dataset().to_dataframe()
    numbers = summary.loc[:, summary.columns.str.startswith(OTHER_COLUMNS)].to_dict("index")
    for name, unit in units_of(result).items():
        own = {key: value for key, value in unit.attrs.items() if key != "unit"}
        units[name] = dict.fromkeys(always) | numbers.get(name, {}) | own
        for table in ("checks", "best_checks", "effects"):
            if table in unit.children:
                units[name][table] = (
                    unit.children[table].to_dataset().to_dataframe().to_dict("index")
                )
    print_as_json({"units": units})


def print_connections(result: xr.Dataset) -> None:
    rows = found_pairs(result)
    names = [visible(f"{row['source']} -> {row['target']}") for row in rows]
    width = max(map(len, names), default=0)
    for name, row in zip(names, rows, strict=True):
        size = ""
        if math.isfinite(row["delay"]):
            size = (
                f"{row['strength']:+.3f} spikes for each ({row['lower']:+.3f} to "
                f"{row['upper']:+.3f}), peak at {1e3 * row['delay']:.1f} ms, "
                f"{p_text(row['p_value'])}"
            )
        if row["common_input"]:
            size += ", on top of common input"
        say(f"{name:<{width}}  {row['status']:<8}  {size}".rstrip())
    if rows:
        say("")
    say(result.attrs["summary"])
    say("This is evidence from timing: an unrecorded neuron that drives both can mimic a synapse.")


def keep_warnings(notes: list[str], result: xr.Dataset, *, as_json: bool) -> None:
    """Print each once, and add it to those of a result."""
    for note in dict.fromkeys(notes):
        say(f"Warning: {note}", err=as_json)
        result.attrs["warnings"].append(note)


def print_archive(path: Path, unit: str | None, *, verbose: bool) -> None:
    manifest = read_manifest(path)
    thing = archive.load(path, unit=unit)
    kind = "analysis" if is_analysis(thing) else manifest["kind"]
    say(
        f"{path}: {kind}, format version {manifest['format_version']}, written by pointproc "
        f"{manifest['written_by']}"
    )
    if is_analysis(thing):
        field("Input", ", ".join(thing.attrs["input_files"]) or "trains in memory")
        field("Checksum", thing.attrs["spikes_sha256"])
        field("Estimator", f"{thing.attrs['estimator']}, seed {thing.attrs['seed']}")
        field("Versions", ", ".join(map(" ".join, json.loads(thing.attrs["versions"]).items())))
        print_analysis(thing, verbose=verbose)
    elif is_connections(thing):
        print_connections(thing)
    elif is_decoding(thing) or is_latents(thing) or is_rate_maps(thing):
        say(thing.attrs["summary"])
    elif isinstance(thing, dict):
        for name, member in thing.items():
            say(f"  {name}: {' '.join(repr(member).split())}")
    else:
        for line in repr(thing).splitlines():
            say(line)


def print_estimators() -> None:
    with collecting():  # a plugin that fails is warned of below
        of_populations = list_estimators(population=True)
    for name, cls in list_estimators().items():
        package = cls.__module__.partition(".")[0]
        say(name if package == "pointproc" else f"{name}  (plugin, from {package})")
        description = inspect.cleandoc(vars(cls).get("__doc__") or "No description.")
        first_line, _, _ = description.partition("\n")
        say(f"    {first_line}")
        parameters = inspect.signature(cls).parameters.values()
        if settings := [
            p.name if p.default is p.empty else f"{p.name}={p.default!r}" for p in parameters
        ]:
            say(f"    settings: {', '.join(settings)}")
    say(f"\nFor pp.fit_population: {', '.join(of_populations)}.")
