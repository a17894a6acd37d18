"""The commands and their options. Slow libraries are imported only on use, so that `--help` is quick."""

import json
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from ... import studies
from ...objectives.parsing.expressions import read_constant
from ..operations.examples import example_titles
from ..store.storage import new_folder
from ..tracking.agent_client import prestart
from . import display, servers
from .console import DEFAULT_OUT, EXIT_STATUS, command, print_json, say

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)

File = Annotated[Path, Argument(help="A study file, YAML or JSON.", metavar="FILE")]
Out = Annotated[Path, Option(help="The folder for the runs' folders and the MLflow store.", metavar="DIR")]
Json = Annotated[
    bool, Option("--json", help="Print one JSON object, and send all other output to standard error.")
]
Trials = Annotated[int | None, Option(help="The largest number of designs to solve in a run.")]
Workers = Annotated[int | None, Option(help="The number of processes that share the solves.")]
Cluster = Annotated[
    str | None, Option(help="Solve on the Dask scheduler at this address.", metavar="ADDRESS")
]
NoTracking = Annotated[bool, Option("--no-tracking", help="Do not record anything in MLflow.")]


def _print_and_exit(summary: Mapping[str, Any], as_json: bool, is_printed: bool = False) -> None:
    """Print a result and its warnings, and exit with its status. `is_printed` leaves out the tables."""
    if as_json:
        print_json(summary)
    elif not is_printed:
        display.print_summary(summary)
    display.print_warnings(summary["warnings"])
    raise typer.Exit(EXIT_STATUS[summary["status"]])


def _split_commas(values: list[str] | None) -> list[str]:
    """The values of an option that may be repeated, given as a list with commas, or both."""
    return [part.strip() for value in values or [] for part in value.split(",") if part.strip()]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"wavefit {metadata.version('wavefit')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", help="Print the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Design microwave parts from a spec.

    Exit status: 0 every limit met, 3 a limit not met, 2 bad input, 130 interrupted, 1 anything else.
    """


@app.command()
def run(
    file: File,
    out: Out = DEFAULT_OUT,
    method: Annotated[
        str | None,
        Option(help="The search method: auto, coordinate-descent, random, or such as scipy:slsqp."),
    ] = None,
    seed: Annotated[int | None, Option(help="The seed of the search. The same seed repeats a run.")] = None,
    trials: Trials = None,
    workers: Workers = None,
    cluster: Cluster = None,
    server: Annotated[
        str | None,
        Option(help="Run on this wavefit service, with the token in WAVEFIT_TOKEN.", metavar="URL"),
    ] = None,
    no_tracking: NoTracking = False,
    as_json: Json = False,
) -> None:
    """Search for a design, verify it, track it and write its folder."""
    settings: dict[str, Any] = {"method": method, "seed": seed, "trials": trials, "workers": workers}
    with command(as_json), display.progress_bar() as progress:
        if server:
            if cluster or no_tracking:
                raise studies.StudyError(
                    "the service's operator decides on --cluster and tracking; drop them"
                )
            with studies.Client(server) as client:
                result = client.run(file, out, progress=progress, **settings)
        else:
            if not no_tracking:
                prestart()
            track = False if no_tracking else None
            result = studies.run(file, out, cluster=cluster, track=track, progress=progress, **settings)
    _print_and_exit(result.to_dict(), as_json)


@app.command()
def evaluate(file: File, as_json: Json = False) -> None:
    """Solve a fixed design and check its goals. Writes and tracks nothing."""
    with command(as_json):
        with display.progress_bar("Verifying") as progress:
            assessment = studies.evaluate(file, progress=progress)
        summary = assessment.to_dict()
        if not as_json:
            from ..outputs.properties import property_rows

            display.print_summary(summary)
            display.print_table(
                ("Measure", "Value"), property_rows(assessment.device, assessment.measures_by_state)
            )
            display.print_response(summary, assessment.measures_by_state)
            print(f"\nError estimate: {assessment.error_estimate:.1e}")
    _print_and_exit(summary, as_json, is_printed=True)


@app.command()
def resume(
    folder: Annotated[Path, Argument(help="A run's folder.")],
    trials: Annotated[int | None, Option(help="A larger number of trials, including those made.")] = None,
    time: Annotated[
        str | None, Option(help="A longer time limit for the whole run, in seconds or such as '2 h'.")
    ] = None,
    workers: Workers = None,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """Continue a run, retry its failed trials, or raise its budget."""
    limit = f"{time} s" if time and time.replace(".", "", 1).isdecimal() else time
    with command(as_json), display.progress_bar() as progress:
        result = studies.resume(
            folder, trials=trials, time=limit, workers=workers, cluster=cluster, progress=progress
        )
    _print_and_exit(result.to_dict(), as_json)


@app.command()
def compare(
    file: File,
    methods: Annotated[
        list[str] | None,
        Option(
            "--methods", "--method", help="The methods, separated by commas. Default: auto and three others."
        ),
    ] = None,
    seeds: Annotated[int, Option(help="How many seeds to run with each method, counting from 0.")] = 3,
    out: Out = DEFAULT_OUT,
    trials: Trials = None,
    workers: Workers = None,
    cluster: Cluster = None,
    no_tracking: NoTracking = False,
    as_json: Json = False,
) -> None:
    """Run several methods and seeds on a study, tracked side by side."""
    from ..operations.compare import DEFAULT_METHODS

    def announce(result: Any) -> None:
        summary = result.to_dict()
        say(f"{summary['method']}, seed {summary['seed']}: {result.status}, objective {result.objective}")

    with command(as_json):
        results = studies.compare(
            file,
            _split_commas(methods) or DEFAULT_METHODS,
            seeds,
            out,
            trials=trials,
            workers=workers,
            cluster=cluster,
            track=False if no_tracking else None,
            on_result=announce,
        )
    summaries = [result.to_dict() for result in results]
    rows = display.comparison_rows(summaries)
    if as_json:
        print_json({"format": 1, "methods": rows, "runs": summaries})
    else:
        display.print_comparison(rows)
    display.print_warnings(dict.fromkeys(warning for result in results for warning in result.warnings))
    # An interruption decides the exit status. Otherwise one run that meets the limits is a success.
    status = min((result.status for result in results), key=("interrupted", "met", "not_met").index)
    raise typer.Exit(EXIT_STATUS[status])


@app.command()
def sweep(
    file: File,
    variables: Annotated[list[str], Argument(help="The names of one or two variables.")],
    measure: Annotated[str | None, Option(help="A measure or a goal's name. Default: the objective.")] = None,
    points: Annotated[int | None, Option(help="The number of points along each variable.")] = None,
    hold: Annotated[
        list[str] | None, Option(help="Hold another variable at this value.", metavar="NAME=VALUE")
    ] = None,
    around: Annotated[
        Path | None, Option(help="Hold the other variables at this run's design.", metavar="FOLDER")
    ] = None,
    out: Out = DEFAULT_OUT,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Map a measure over one or two variables, as a table and a plot."""
    with command(as_json):
        held = studies.load_result(around).parameters if around else {}
        held |= {name.strip(): value for name, _, value in (entry.partition("=") for entry in hold or [])}
        study = studies.load_study(file)
        found = studies.sweep(
            study, _split_commas(variables), measure, points=points, hold=held, workers=workers
        )
        paths = [str(path) for path in found.save(new_folder(out, f"sweep {study.name}"))]
    if as_json:
        print_json(found.to_dict() | {"files": paths})
    else:
        print("\n".join(paths))
    display.print_warnings(found.warnings)


@app.command()
@command()
def export(
    source: Annotated[Path, Argument(help="A run's folder, or a study file with no free variable.")],
    formats: Annotated[
        list[str] | None,
        Option(
            "--format",
            help="touchstone, csv, dxf, pdf, step, housing, air, dimensions or trials. "
            "Default: all that apply, but air only with a housing.",
        ),
    ] = None,
    to: Annotated[
        Path | None,
        Option(help="Where to write. Default: the run's folder, or NAME-export for a file.", metavar="DIR"),
    ] = None,
    depth: Annotated[
        str | None, Option(help="The depth of STEP solids that the model gives none, such as '20 mm'.")
    ] = None,
) -> None:
    """Write a design as files for other tools."""
    metres = read_constant(depth, "m", ("--depth",)).constant if depth else None
    if metres is not None and metres <= 0:
        raise studies.StudyError("the depth is not positive; give one such as '20 mm'", ("--depth",))
    is_study = source.is_file() and source.name != "result.json"
    outcome = studies.evaluate(source) if is_study else studies.load_result(source)
    beside = source.with_name(f"{source.stem}-export")
    folder = to or (outcome.folder if isinstance(outcome, studies.Result) else beside)
    print("\n".join(map(str, outcome.export(folder, _split_commas(formats) or None, metres))))
    unmet = [] if outcome.status == "met" else [f"this design's status is {outcome.status}"]
    display.print_warnings([*outcome.warnings, *unmet])


@app.command()
@command()
def upload(
    folder: Annotated[Path, Argument(help="A run's folder, or the folder that holds runs.")] = DEFAULT_OUT,
) -> None:
    """Send MLflow whatever it lacks of past runs."""
    print(f"Runs up to date in MLflow: {len(studies.upload(folder))}")


@app.command()
@command()
def init(
    name: Annotated[str | None, Argument(help="An example's name. Omit it to list the examples.")] = None,
) -> None:
    """Copy an example study into the working folder."""
    if name is None:
        display.print_table(("Example", "Study"), example_titles().items())
    else:
        print("\n".join(map(str, studies.copy_example(name))))


@app.command()
@command()
def schema() -> None:
    """Print the JSON Schema of study files."""
    print(json.dumps(studies.study_schema(), indent=1))


for server_command in (servers.dashboard, servers.ui, servers.serve):
    app.command()(server_command)
