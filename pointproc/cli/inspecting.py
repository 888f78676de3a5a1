"""`pointproc inspect`. It imports no model, so that it answers quickly."""

import json
import sys
from pathlib import Path
from typing import Any

import click

from pointproc._errors import InputError, require_choice
from pointproc.cli.settings import reading_options
from pointproc.io.inspection import Inspection, inspect


def run(files: tuple[Path, ...], units: tuple[str, ...], as_json: bool, **given: Any) -> None:
    options = {name: value for name, value in reading_options(given).items() if value or value == 0}
    found = {str(file): inspect(file, **options) for file in files}
    for name in units:
        require_choice("unit", name, (unit for each in found.values() for unit in each.units))
    if units:
        found = {file: each.of_units(units) for file, each in found.items()}
    if as_json:
        click.echo(json.dumps({"files": {file: _as_json(each) for file, each in found.items()}}))
    else:
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
        for file, each in found.items():
            text = f"{file!r}\n{each}\n" if len(found) > 1 else str(each)
            click.echo(text.encode(encoding, "backslashreplace").decode(encoding))
    if refusal := next((each.refusal for each in found.values() if each.refusal), None):
        raise InputError(refusal)


def _as_json(found: Inspection) -> dict[str, Any]:
    units = {
        name: {"n_spikes": x.n_spikes, "n_trials": len(x.parts), "duration_s": x.duration}
        for name, x in found.units.items()
    }
    account = json.loads(found.account.to_json())
    said = {"notes": found.notes, "command": found.command, "refusal": found.refusal}
    return {"units": units, "inputs": found.inputs, "account": account, **said}
