"""The commands. Those that need every rank return a request, and the rest are done on the root."""

import sys
from importlib import metadata, resources
from pathlib import Path
from typing import Annotated

import typer

from mpicov.cli import analysis
from mpicov.cli.arguments import Overwrite
from mpicov.cli.display import Style, choose_display
from mpicov.cli.help import App
from mpicov.errors import InputError
from mpicov.steps.request import Request, Step

app = App(
    help="Covariance matrices of galaxy two- and three-point correlation functions.",
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

JobFile = Annotated[Path, typer.Argument(help="The job file.", metavar="JOB")]
ProgressStyle = Annotated[
    Style, typer.Option(help="auto is a bar on a terminal, and plain lines in a log.")
]


def interpret(arguments: list[str]) -> Request | int:
    """Return the work that a command line leaves for all ranks, or else its exit status."""
    try:
        outcome = app(arguments or ["--help"], prog_name="mpicov", standalone_mode=False)
    except Exception as error:
        # typer's usage errors are click's or its own, depending on its version.
        if not hasattr(error, "format_message"):
            raise
        command = getattr(getattr(error, "ctx", None), "command_path", "mpicov")
        problem = " ".join(error.format_message().split())
        print(f"mpicov: error: {problem} See `{command} --help`.", file=sys.stderr, flush=True)
        return 2
    if outcome == 130:  # typer's answer to a KeyboardInterrupt
        raise KeyboardInterrupt
    return outcome or 0


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"mpicov {metadata.version('mpicov')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


@app.command()
def init(job: JobFile = Path("job.toml"), overwrite: Overwrite = False) -> None:
    """Write a commented job file to start from."""
    from mpicov.formats.atomic import replacing

    if job.exists() and not overwrite:
        raise InputError(f"{job} exists; give another name, or --overwrite to replace it")
    with replacing(job) as stream:
        stream.write((resources.files("mpicov.job") / "template.toml").read_bytes())
    print(f"Wrote {job}. Edit it, then: mpicov check {job}")


@app.command()
def check(
    job: JobFile,
    quick: Annotated[bool, typer.Option("--quick", help="Skip the trial that times it.")] = False,
) -> None:
    """Validate a job, summarise its survey, and estimate its time and memory."""
    from mpicov.check import check_job
    from mpicov.job.reading import read_job

    check_job(read_job(job), choose_display(Style.lines), trial=not quick)


@app.command()
def run(
    job: JobFile,
    seed: Annotated[int | None, typer.Option(help="In place of the job's seed.")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="In place of the job's output.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Start afresh, and replace the output.")
    ] = False,
    progress: ProgressStyle = Style.auto,
) -> Request:
    """Compute a job's covariance, alone or under mpiexec. Run it again to resume or extend it."""
    from mpicov.job.reading import read_job

    validated = read_job(job, seed=seed, output=output)
    return Request(validated, choose_display(progress), overwrite=overwrite)


@app.command()
def measure(
    job: JobFile,
    mocks: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[MOCKS]", help="Catalogues to measure in place of the job's data."),
    ] = None,
    each: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TRACER.ROLE=PATTERN",
            help="Files of which each mock has its own, as in lrg.shifted='shifted_*.fits'. "
            "ROLE is data, randoms or shifted. May be repeated.",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="An .h5 file; by default OUTPUT.vector.h5, or OUTPUT.mocks.h5 for mocks.",
        ),
    ] = None,
    overwrite: Overwrite = False,
    progress: ProgressStyle = Style.auto,
) -> Request:
    """Measure the correlation functions of a job's data, or of many mocks, and no covariance."""
    from mpicov.job.reading import read_job
    from mpicov.steps.mocks.files import list_mocks

    validated, display = read_job(job), choose_display(progress)
    files = list_mocks(validated, mocks or [], each or [])
    assert validated.output
    name = f"{validated.output.stem}.{'mocks' if files else 'vector'}.h5"
    path = output or validated.output.with_name(name)
    step: Step = "measure mocks" if files else "measure"
    return Request(validated, display, step, overwrite, vector_file=path, mocks=files)


@app.command()
def demo(
    folder: Annotated[Path, typer.Argument(help="Where to put it.")] = Path("demo"),
    seconds: Annotated[
        float | None, typer.Option(help="The time to sample for. Default: 30.")
    ] = None,
    catalogues: Annotated[
        bool, typer.Option("--catalogues", help="Only write FITS galaxies and randoms to try.")
    ] = False,
    progress: ProgressStyle = Style.auto,
) -> Request | None:
    """Run a built-in synthetic survey, and leave its job, result and a picture in a folder."""
    from mpicov import demo as synthetic
    from mpicov.job.reading import read_job

    display = choose_display(progress)
    if catalogues:
        display.note("wrote", " and ".join(map(str, synthetic.write_catalogues(folder))))
        return None
    job = read_job(
        synthetic.write_job(folder), stop=None if seconds is None else {"seconds": seconds}
    )
    return Request(job, display, picture=folder / "covariance.png")


analysis.register(app)
