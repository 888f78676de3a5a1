"""`pointproc decode`."""

from pathlib import Path
from typing import Any

from pointproc import _workflow
from pointproc._errors import InputError, collecting
from pointproc.cli import printing
from pointproc.cli.output import Output
from pointproc.cli.running import read_units
from pointproc.cli.settings import reading_options
from pointproc.questions.decoding.scoring import score_decoder

_SCORES = ("input", "summary", "error", "coverage", "accuracy", "confidence", "chance", "p_value")


def run(
    files: tuple[Path, ...],
    units: tuple[str, ...],
    causal: bool,
    seed: int,
    out: Path | None,
    overwrite: bool,
    figures: str | None,
    as_json: bool,
    jobs: int | None,
    **reading: Any,
) -> None:
    output = Output.checked(out, overwrite, figures)
    trains = read_units(files, units, reading, quiet=as_json)
    names = reading_options(reading).get("inputs") or next(iter(trains.values())).input_names
    if not names:
        raise InputError(
            "Name what to decode, as in --input position=position; `pointproc inspect FILE` shows "
            "what the file has."
        )
    with collecting() as notes:
        result = score_decoder(trains, next(iter(names)), causal=causal, seed=seed, jobs=jobs)
    printing.keep_warnings(notes, result, as_json=as_json)
    result.attrs |= _workflow.describe_files(list(files), trains.account)
    if as_json:
        printing.print_as_json({key: result.attrs[key] for key in _SCORES if key in result.attrs})
    else:
        printing.say(result.attrs["summary"])
    if output is not None:
        from pointproc.report.folder import write_beside_decoding

        output.write(result, write_beside_decoding, quiet=as_json)
