"""The commands and their options. Each imports what it needs, so that `--help` is quick."""

import json
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from ... import studies
from . import display
from .console import EXIT_STATUS, command, print_json, say
from .dashboard import dashboard
from .serve import serve

app = typer.Typer(
    help="Design microwave parts from a spec. Exit status: 0 every limit met, 3 a limit not met, "
    "2 bad input, 130 interrupted, 1 anything else.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

File = Annotated[Path, Argument(help="A study file, YAML or JSON.", metavar="FILE")]
Out = Annotated[Path, Option(help="Holds the MLflow store and one folder per run.", metavar="DIR")]
Json = Annotated[bool, Option("--json", help="Print one JSON object, and all else to standard error.")]
Trials = Annotated[int | None, Option(help="The most trials to solve.")]
Workers = Annotated[int | None, Option(help="Processes that share the solves.")]
Cluster = Annotated[str | None, Option(help="A Dask scheduler's address, to solve there.", metavar="ADDRESS")]
NoTracking = Annotated[bool, Option("--no-tracking", help="Keep MLflow out of it.")]
DEFAULT_OUT = Path("wavefit-runs")


def _finish(summary: Mapping[str, Any], as_json: bool) -> None:
    print_json(summary) if as_json else display.print_summary(summary)
    display.print_warnings(summary["warnings"])
    raise typer.Exit(EXIT_STATUS[summary["status"]])


def _listed(values: list[str] | None) -> list[str]:
    """An option that was repeated, given as a list with commas, or both."""
    return [part.strip() for value in values or [] for part in value.split(",") if part.strip()]


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"wavefit {version('wavefit')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", help="Print the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    pass


@app.command()
def run(
    file: File,
    out: Out = DEFAULT_OUT,
    method: Annotated[str | None, Option(help="auto, coordinate-descent, random or library:name.")] = None,
    seed: Annotated[int | None, Option(help="The same seed repeats a run exactly.")] = None,
    trials: Trials = None,
    workers: Workers = None,
    cluster: Cluster = None,
    server: Annotated[
        str | None,
        Option(help="Run on a wavefit service; its token is read from WAVEFIT_TOKEN.", metavar="URL"),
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
                from ..tracking.link import prestart

                prestart()
            track = False if no_tracking else None
            result = studies.run(file, out, cluster=cluster, track=track, progress=progress, **settings)
    _finish(result.to_dict(), as_json)


@app.command()
def evaluate(file: File, as_json: Json = False) -> None:
    """Solve a device that has no free variable and judge its goals. Tracks nothing."""
    with command(as_json):
        assessment = studies.evaluate(file)
        summary = assessment.to_dict()
        if not as_json:
            from ..outputs.properties import property_rows

            display.print_summary(summary)
            display.print_table(
                ("Measure", "Value"), property_rows(assessment.device, assessment.measures_by_state)
            )
            display.print_response(assessment.frequency.tolist(), assessment.measures_by_state)
            print(f"\nError estimate: {assessment.error_estimate:.1e}")
    if as_json:
        print_json(summary)
    display.print_warnings(summary["warnings"])
    raise typer.Exit(EXIT_STATUS[assessment.status])


@app.command()
def resume(
    folder: Annotated[Path, Argument(help="A run's folder.")],
    trials: Annotated[int | None, Option(help="A larger budget of trials, for the whole run.")] = None,
    time: Annotated[
        str | None, Option(help="A longer time limit, for the whole run: seconds, or such as '2 h'.")
    ] = None,
    workers: Workers = None,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """Continue a stopped run, try failed trials again, or carry a finished run further."""
    limit = f"{time} s" if time and time.replace(".", "", 1).isdecimal() else time
    with command(as_json), display.progress_bar() as progress:
        result = studies.resume(
            folder, trials=trials, time=limit, workers=workers, cluster=cluster, progress=progress
        )
    _finish(result.to_dict(), as_json)


@app.command()
def compare(
    file: File,
    methods: Annotated[
        list[str] | None,
        Option("--methods", "--method", help="Separated by commas. Default: auto and three peers."),
    ] = None,
    seeds: Annotated[int, Option(help="How many seeds, from 0.")] = 3,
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
        options: dict[str, Any] = {"trials": trials, "workers": workers, "cluster": cluster}
        options |= {"track": False if no_tracking else None, "on_result": announce}
        results = studies.compare(file, _listed(methods) or DEFAULT_METHODS, seeds, out, **options)
    summaries = [result.to_dict() for result in results]
    rows = display.comparison_rows(summaries)
    if as_json:
        print_json({"format": 1, "methods": rows, "runs": summaries})
    else:
        cells = (
            [f"{v:.6g}" if isinstance(v, float) else "-" if v is None else v for v in row.values()]
            for row in rows
        )
        display.print_table([key.capitalize() for key in rows[0]], cells, numeric=range(1, 8))
    display.print_warnings(dict.fromkeys(warning for result in results for warning in result.warnings))
    statuses = {result.status for result in results}
    raise typer.Exit(130 if "interrupted" in statuses else 0 if "met" in statuses else 3)


@app.command()
def sweep(
    file: File,
    variables: Annotated[list[str], Argument(help="One or two variables' names.")],
    measure: Annotated[str | None, Option(help="A measure or a goal's name. Default: the objective.")] = None,
    points: Annotated[int | None, Option(help="Along each variable.")] = None,
    hold: Annotated[
        list[str] | None, Option(help="Where another variable stays.", metavar="NAME=VALUE")
    ] = None,
    around: Annotated[
        Path | None, Option(help="Hold the other variables at this run's design.", metavar="FOLDER")
    ] = None,
    out: Out = DEFAULT_OUT,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Map a measure over one or two variables, as a table and a plot."""
    from ..store.storage import new_folder

    with command(as_json):
        held = studies.load_result(around).parameters if around else {}
        held |= {name.strip(): value for name, _, value in (entry.partition("=") for entry in hold or [])}
        study = studies.load_study(file)
        found = studies.sweep(study, _listed(variables), measure, points=points, hold=held, workers=workers)
        paths = [str(path) for path in found.save(new_folder(out, f"sweep {study.name}"))]
    print_json(found.to_dict() | {"files": paths}) if as_json else print("\n".join(paths))
    display.print_warnings(found.warnings)


@app.command()
def export(
    source: Annotated[Path, Argument(help="A run's folder, or a study file with no free variable.")],
    formats: Annotated[
        list[str] | None,
        Option("--format", help="touchstone, dxf, step, dimensions or trials. Default: all that apply."),
    ] = None,
    to: Annotated[
        Path | None,
        Option(help="Default: the run's folder, or one named after the study file.", metavar="DIR"),
    ] = None,
    depth: Annotated[
        str | None, Option(help="How far STEP solids extend where the model does not say, such as '20 mm'.")
    ] = None,
) -> None:
    """Write a design as files for other tools."""
    with command():
        from ...objectives.parsing.expressions import read_constant

        metres = read_constant(depth, "m", ("--depth",)).constant if depth else None
        if metres is not None and metres <= 0:
            raise studies.StudyError("the depth is not positive; give one such as '20 mm'", ("--depth",))
        is_study = source.is_file() and source.name != "result.json"
        outcome = studies.evaluate(source) if is_study else studies.load_result(source)
        beside = source.with_name(f"{source.stem}-export")
        folder = to or (outcome.folder if isinstance(outcome, studies.Result) else beside)
        print("\n".join(map(str, outcome.export(folder, _listed(formats) or None, metres))))
        unmet = [] if outcome.status == "met" else [f"this design's status is {outcome.status}"]
        display.print_warnings([*outcome.warnings, *unmet])


@app.command()
def upload(
    folder: Annotated[Path, Argument(help="A run's folder, or the folder that holds runs.")] = DEFAULT_OUT,
) -> None:
    """Send MLflow whatever it still lacks, as after a server was down."""
    with command():
        print(f"Runs up to date in MLflow: {len(studies.upload(folder))}")


@app.command()
def ui(
    out: Out = DEFAULT_OUT,
    port: Annotated[
        int | None, Option(help="Default: the first free one from 5000.", min=1, max=65535)
    ] = None,
    browser: Annotated[bool, Option(help="Open a browser, when run from a terminal.")] = True,
) -> None:
    """Open MLflow on the store in an output folder."""
    with command():
        from ..tracking.ui import serving

        say("Starting MLflow; Ctrl-C stops it.")
        with serving(out, port) as (address, server):
            print(address, flush=True)
            if browser and sys.stdout.isatty():
                typer.launch(address)
            server.wait()


@app.command()
def init(
    name: Annotated[str | None, Argument(help="An example's name; without one, they are listed.")] = None,
) -> None:
    """Copy a shipped example into this folder."""
    with command():
        from ..operations.examples import example_titles

        if name is None:
            display.print_table(("Example", "Study"), example_titles().items())
        else:
            print("\n".join(map(str, studies.copy_example(name))))


@app.command()
def schema() -> None:
    """Print the JSON Schema of study files."""
    with command():
        print(json.dumps(studies.study_schema(), indent=1))


app.command()(dashboard)
app.command()(serve)
