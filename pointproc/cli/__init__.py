"""The `pointproc` command: its arguments. The work is imported late, so that --help is quick."""

import copy
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from pointproc._errors import PointprocError, collecting, visible
from pointproc._version import __version__


class _Mistake(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        """A user's mistake is one plain message and status 2; warnings are plain lines."""
        with collecting() as ctx.obj:
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                raise
            except (PointprocError, OSError) as error:
                raise _Mistake(visible(str(error))) from None
            finally:
                for note in dict.fromkeys(ctx.obj):
                    click.echo(f"Warning: {visible(note)}", err=True)


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="pointproc")
def main() -> None:
    """Firing rates given the past, memory, and whether to trust them, for spike trains."""


_settings = click.option(
    "--set", "settings", multiple=True, metavar="NAME=VALUE", help="A setting; repeat for more."
)
_overwrite = click.option("--overwrite", is_flag=True, help="Replace earlier output.")
_figures = click.option(
    "--figures",
    type=click.Choice(["pdf", "svg", "png"]),
    help="With --out, also write a file for each figure, 85 mm wide.",
)
_PATH = click.Path(path_type=Path, allow_dash=True)
_files = click.argument("files", nargs=-1, required=True, type=_PATH, metavar="FILE...")
_units = click.option(
    "--unit", "units", multiple=True, metavar="NAME", help="Only this neuron; repeat for more."
)
_out = click.option(
    "--out", type=_PATH, metavar="FOLDER", help="Write the archive, report and table."
)
_json = click.option("--json", "as_json", is_flag=True, help="Print only JSON.")
_jobs = click.option(
    "--jobs", type=click.IntRange(1), help="Processes to use.  [default: all cores]"
)
_scheduler = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")


def _seconds_or_date(text: str) -> float | str:
    return text if re.match(r"\d{4}-\d\d", str(text)) else float(text)


_READING = (
    click.option(
        "--time-unit", metavar="s|ms|us|ns|min|h|days|years", help="Of the times in the file."
    ),
    click.option(
        "--sampling-rate", type=float, metavar="HZ", help="For times that are sample numbers."
    ),
    click.option(
        "--layout",
        metavar="times|intervals|sweeps|long|columns|lines",
        help="Where it cannot be told.",
    ),
    click.option(
        "--trials/--no-trials", default=None, help="Whether the trains are trials of one neuron."
    ),
    click.option(
        "--start",
        type=_seconds_or_date,
        metavar="S",
        help="Of the recording or of each trial, in seconds; or a date, for dated events.",
    ),
    click.option("--stop", type=_seconds_or_date, metavar="S", help="Likewise."),
    click.option("--skip", multiple=True, metavar="START:STOP", help="Cut out a gap, in seconds."),
    click.option(
        "--dead-time", type=float, metavar="S", help="Drop spikes this soon after another."
    ),
    click.option("--time-column", metavar="NAME", help="By name, or by number from 1."),
    click.option("--unit-column", metavar="NAME", help="Likewise."),
    click.option("--trial-column", metavar="NAME", help="Likewise."),
    click.option("--variable", metavar="NAME", help="The MATLAB or NumPy variable, or the sheet."),
    click.option(
        "--labels", metavar="good,mua", help="Units to keep, by label.  [default: all but noise]"
    ),
    click.option("--decimal", metavar=".|,", help="The decimal mark."),
    click.option("--encoding", metavar="NAME", help="Of a text file."),
)


_verbose = click.option("-v", "--verbose", is_flag=True, help="Print every model and test too.")


_EXPERIMENT = (
    click.option(
        "--align",
        metavar="EVENTS",
        help="Cut trials with time 0 at these events: a column of the file's trials table, one of "
        "its event series, or another FILE or FILE:COLUMN. Add @COLUMN=VALUE to pick some.",
    ),
    click.option(
        "--window",
        nargs=2,
        type=float,
        metavar="START STOP",
        help="Of those trials, in seconds.  [default: from the events' spacing]",
    ),
    click.option(
        "--input",
        "inputs",
        multiple=True,
        metavar="NAME=FILE",
        help="A signal, events or conditions that may drive the units: FILE, FILE@HZ, "
        "FILE:VARIABLE, or just the NAME of a series in an NWB or MATLAB file, or of a column "
        "beside the events of --align. Repeat for more.",
    ),
)
_stimulus_duration = click.option(
    "--stimulus-duration",
    type=float,
    metavar="S",
    help="In seconds from the event. The figures shade it.",
)


def _trials_and_inputs(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options for events and inputs."""
    for option in reversed(_EXPERIMENT):
        command = option(command)
    return command


def _reading(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options of `pp.read`."""
    for option in reversed(_READING):
        command = option(command)
    return command


@main.command()
@_files
@click.option("--estimator", default="auto", show_default=True, help="See `pointproc estimators`.")
@click.option(
    "--order", type=click.IntRange(0), help="How many past intervals count (for auto: at most)."
)
@_settings
@_units
@_trials_and_inputs
@_stimulus_duration
@click.option(
    "--seed", type=click.IntRange(0), default=0, show_default=True, help="Of the simulations."
)
@click.option(
    "--out",
    type=_PATH,
    metavar="FOLDER",
    help="Write the archive, report and figures. A run resumes here.",
)
@_overwrite
@_figures
@click.option("--quick", is_flag=True, help="Fit no model: counts, rasters, PSTHs and responses.")
@_json
@_verbose
@_jobs
@_scheduler
@_reading
def analyze(**arguments: Any) -> None:
    """Fit, validate and describe every unit in the files.

    A FILE is a table (text, JSON, .xlsx, Parquet), NumPy, MATLAB, NWB, a sorter's file or folder,
    a vendor's recording, an archive, or - for standard input.
    """
    from pointproc.cli import precompiling

    with_figures = arguments["out"] is not None
    jobs = 1 if arguments["quick"] else arguments["jobs"]
    with precompiling.in_background(jobs=jobs, with_figures=with_figures):
        from pointproc.cli import analyzing

        analyzing.run(**arguments)


_OF_FITTING = (
    *("estimator", "order", "settings", "seed", "quick", "jobs", "scheduler"),
    *("out", "overwrite", "figures", "stimulus_duration", "verbose"),
)


def _as_accepted(parameter: click.Parameter) -> click.Parameter:
    """A parameter of `analyze` for `inspect`, whose help hides those that it has no use for."""
    if not isinstance(parameter, click.Option) or parameter.name not in _OF_FITTING:
        return parameter
    unseen = copy.copy(parameter)
    unseen.hidden = True
    return unseen


@main.command(params=[_as_accepted(parameter) for parameter in analyze.params])
def inspect(**arguments: Any) -> None:
    """Show what the files hold, and what becomes of each part. It fits and writes nothing.

    It takes every flag of analyze, and prints the analyze command that is likely wanted.
    """
    from pointproc.cli import inspecting

    inspecting.run(**{name: x for name, x in arguments.items() if name not in _OF_FITTING})


@main.command()
@click.argument("files", nargs=-1, required=True, type=_PATH, metavar="FIRST [SECOND]")
@_units
@_trials_and_inputs
@_stimulus_duration
@click.option(
    "--by",
    metavar="NAME[=A,B]",
    help="Compare the trials with two labels of this input; say which two if it has more.",
)
@click.option("--before-after", is_flag=True, help="Compare the time before 0 with the time after.")
@click.option(
    "--windows",
    nargs=4,
    type=float,
    metavar="START STOP START STOP",
    help="Compare these two spans of the trials, in seconds from the event.",
)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="Of the test.")
@_out
@_overwrite
@_figures
@_json
@_reading
def contrast(**arguments: Any) -> None:
    """Say how the firing changed between two conditions.

    Give two files, whose units are matched by name, or one file with two trains in it. Or give one
    file of trials, with --by, --before-after or --windows. With --align alone, a condition given by
    --input is compared if there is one, and else the time before the events with the time after.
    With --stimulus-duration, the time after is that of the stimulus.
    """
    from pointproc.cli import contrasting

    contrasting.run(**arguments)


@main.command()
@click.argument("file", type=_PATH)
@_units
@click.option(
    "--seed",
    type=click.IntRange(0),
    default=0,
    show_default=True,
    help="For spreading within the clock's tick.",
)
@_out
@_overwrite
@_figures
@_json
@click.option("--jobs", type=click.IntRange(1), help="Processes to use.  [default: as many as pay]")
@_scheduler
@_reading
def connections(**arguments: Any) -> None:
    """Find which of the units in a file drive which."""
    from pointproc.cli import connecting

    connecting.run(**arguments)


@main.command()
@_files
@_units
@_trials_and_inputs
@click.option("--causal", is_flag=True, help="Decode each moment from the spikes up to it alone.")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="Of the test.")
@_out
@_overwrite
@_figures
@_json
@_jobs
@_reading
def decode(**arguments: Any) -> None:
    """Tell the first --input from the spikes, on held-out stretches or trials, beside chance.

    It may be a signal of one or two channels, an angle, or the trials' label or number. Further
    conditions of the trials are allowed for, but are not told to the decoder.
    """
    from pointproc.cli import decoding

    decoding.run(**arguments)


@main.command()
@_files
@_units
@_trials_and_inputs
@_stimulus_duration
@click.option("--seed", type=click.IntRange(0), default=0, help="Of the data that are held out.")
@_out
@_overwrite
@_figures
@_json
@_jobs
@_scheduler
@_reading
def latents(**arguments: Any) -> None:
    """Find the smooth factors or the states that the units share, and which predict better.

    No input is fitted. The first condition of the trials sorts the trajectories on the page.
    """
    from pointproc.cli import sharing

    sharing.run(**arguments)


@main.command()
@click.argument("process", default="adapting")
@click.option("-n", "--n-intervals", type=int, help="How many intervals.  [default: 1000]")
@click.option("--duration", type=float, metavar="S", help="Or how many seconds.")
@click.option("--n-trials", type=int, help="Trials of that duration.")
@_settings
@click.option("--seed", type=click.IntRange(0), help="For a repeatable train.")
@click.option("--out", type=_PATH, metavar="FILE", help="Instead of standard output.")
@_overwrite
def simulate(**arguments: Any) -> None:
    """Write a simulated train as CSV.

    \b
    PROCESS is an archive that holds one model, or one of these, with its settings:
      adapting         rate=20 shape=4 rho=-0.5 (gamma intervals, Gaussian copula; the default)
      poisson          rate=20 refractory=0
      gamma            rate=20 shape=4
      fgm              rate=1 refractory=0.5 alpha=1
      two-compartment  leak=0.05 coupling=0.5 drive=4 noise=1 threshold=10
    """
    from pointproc.cli import simulating

    simulating.run(**arguments)


@main.command()
@click.argument("archive", type=_PATH)
@click.option("--unit", metavar="NAME", help="Only this neuron.")
@_verbose
def show(archive: Path, unit: str | None, verbose: bool) -> None:
    """Summarise an archive."""
    from pointproc.cli import printing

    printing.print_archive(archive, unit, verbose=verbose)


@main.command()
@click.argument("archive", type=_PATH)
def verify(archive: Path) -> None:
    """Check an archive's checksums."""
    from pointproc.archive import verify

    click.echo(
        f"{visible(str(archive))} is intact: all {len(verify(archive))} tables match their "
        "checksums."
    )


@main.command()
def estimators() -> None:
    """List the estimators, plugins too, with their settings."""
    from pointproc.cli import printing

    printing.print_estimators()
