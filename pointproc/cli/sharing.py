"""`pointproc latents`."""

from pathlib import Path
from typing import Any

from pointproc import _workflow
from pointproc._errors import collecting
from pointproc.cli import printing
from pointproc.cli.output import Output
from pointproc.cli.running import cluster, read_units
from pointproc.questions.latents.comparison import HELD_OUT, compare_latents

_FINDINGS = ("summary", "better", "n_factors", "n_states", "standard_error")


def run(
    files: tuple[Path, ...],
    units: tuple[str, ...],
    stimulus_duration: float | None,
    seed: int,
    out: Path | None,
    overwrite: bool,
    figures: str | None,
    as_json: bool,
    jobs: int | None,
    scheduler: str | None,
    **reading: Any,
) -> None:
    output = Output.checked(out, overwrite, figures)
    trains = read_units(files, units, reading, quiet=as_json)
    with cluster(scheduler) as client, collecting() as notes:
        stimulus = _workflow.describe_stimulus(stimulus_duration, trains.values())
        result = compare_latents(trains, seed, jobs, client)
    printing.keep_warnings(notes, result, as_json=as_json)
    result.attrs |= _workflow.describe_files(list(files), trains.account) | stimulus
    if as_json:
        bits = {HELD_OUT: result[HELD_OUT].to_series().to_dict()}
        printing.print_as_json({key: result.attrs[key] for key in _FINDINGS} | bits)
    else:
        printing.say(result.attrs["summary"])
    if output is not None:
        from pointproc.report.folder import write_beside_latents

        output.write(result, write_beside_latents, quiet=as_json)
