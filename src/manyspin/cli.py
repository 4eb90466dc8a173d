"""The command `manyspin`. Data goes to standard output, messages to standard error."""

import math
import os
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from manyspin.compute.workers import connected
from manyspin.design.fit import fit as find_fit
from manyspin.design.optimise import optimise as find_optimum
from manyspin.design.outcomes import Fit, Optimum
from manyspin.errors import InputError, located
from manyspin.examples import example_names, example_text
from manyspin.files import check_writable, make_folder, write_text
from manyspin.formats.storage import as_json
from manyspin.formats.text import as_csv, as_table
from manyspin.result import Result
from manyspin.startup import as_whole_process
from manyspin.study.equations import equations as equations_text
from manyspin.study.study import Study, load_study
from manyspin.study.table import spelling
from manyspin.sweeps.run import sweep as run_sweep
from manyspin.version import __version__

BAD_INPUT, NOT_TRUSTED_TO_THE_END, INTERRUPTED = 2, 3, 130

_PATH = click.Path(path_type=Path, readable=False)  # our own checks say more
_scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="Use the Dask cluster of this scheduler.")
_plot_option = click.option("--plot", type=_PATH, metavar="FILE", help="Also draw the result (.png, .pdf, .svg).")
_format_option = click.option(
    "--format",
    type=click.Choice(["table", "csv", "json"], case_sensitive=False),
    help="Default: by the name of the output, or table.",
)
_output_option = click.option("--output", type=_PATH, metavar="FILE", help="Write here, not to standard output.")
_workers_option = click.option("--workers", type=int, help="Local processes. Default: one for each core.")


@click.group()
@click.version_option(__version__, message="manyspin %(version)s", help="Print the version.")
def app() -> None:
    """Squeezing and correlators of many identical open spins, with an error on every number.

    Exit status: 0 all delivered; 3 written, but not trusted to the end; 2 bad input or a limit.
    """


@app.command()
@click.argument("studies", type=_PATH, metavar="STUDY...", nargs=-1, required=True)
@_format_option
@_output_option
@_plot_option
@_scheduler_option
def run(
    studies: tuple[Path, ...], format: str | None, output: Path | None, plot: Path | None, scheduler: str | None
) -> None:
    """Solve a study file. Several share the table and the plot."""
    output, format = _destination(output, format)
    if len(studies) > 1 and format != "table":
        raise InputError(f"a {format} file holds one result. Run the studies one at a time.")
    distinct_stems = len({path.stem for path in studies}) == len(studies)
    loaded = {path.stem if distinct_stems else str(path): load_study(path) for path in studies}
    _check_outputs(studies, output, plot)
    shows_state = any(study.pictures.shows_state for study in loaded.values())
    if plot and any(math.isinf(study.times[0]) for study in loaded.values()) and not shows_state:
        raise InputError("a steady state is one point, and has no curve. Leave out --plot, or sweep a parameter.")
    if plot and len({study.problem.is_over_frequencies for study in loaded.values()}) > 1:
        raise InputError("results over times and over frequencies cannot share a picture. Run them one at a time.")
    with connected(scheduler) as client:
        results = {label: study.run(client=client) for label, study in loaded.items()}
    first = next(iter(results.values()))
    text = as_table(results) if format == "table" else as_csv(first) if format == "csv" else as_json(first)
    if output:
        write_text(output, text)
    else:
        _print(text)
    is_drawn_whole = True
    if plot:
        is_drawn_whole = _draw(loaded, results, plot)
        print(f"Drew {plot}", file=sys.stderr)
    if not is_drawn_whole or not all(result.complete for result in results.values()):
        sys.exit(NOT_TRUSTED_TO_THE_END)


def _destination(output: Path | None, format: str | None) -> tuple[Path | None, str]:
    output = None if str(output) == "-" else output
    suffix = output.suffix.lower() if output else ""
    if format is None and suffix in (".nc", ".png", ".pdf", ".svg", ".xlsx", ".h5", ".npz"):
        command = click.get_current_context().info_name
        raise InputError(f"{command} writes a table, CSV or JSON, not {suffix}. For a picture use --plot.")
    return output, format or {".csv": "csv", ".json": "json"}.get(suffix, "table")


def _draw(studies: Mapping[str, Study], results: Mapping[str, Result], path: Path) -> bool:
    """Whether all pictures of the state are trusted."""
    from manyspin.plot.files import draw_results

    labels, states = {label: label * (len(studies) > 1) for label in studies}, []
    for label, study in studies.items():
        with located(f"{study.source}: plot"):
            states += [(labels[label], one) for one in study.pictures.of_state(study.problem, study.method)]
    unit = next(filter(None, (study.pictures.time_unit for study in studies.values())), None)
    draw_results({labels[label]: result for label, result in results.items()}, path, unit, states)
    return all(state.is_trusted for _, state in states)


def _print(text: str) -> None:
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python would try again as it exits
        if not isinstance(error, BrokenPipeError):  # a reader such as `head` may have had enough
            raise InputError(f"cannot write to standard output: {error.strerror}") from None


def _check_outputs(inputs: Sequence[Path], output: Path | None, plot: Path | None) -> None:
    taken = set(map(os.path.realpath, inputs))
    for path in filter(None, (output, plot)):
        if os.path.realpath(path) in taken:
            raise InputError(f"writing {path} would overwrite the study or the other output. Choose another name.")
        taken.add(os.path.realpath(path))
        check_writable(path)
    if plot:
        from manyspin.plot.canvas import check_picture_path

        check_picture_path(plot)


@app.command()
@click.argument("study", type=_PATH)
@click.option("--output", type=_PATH, metavar="FILE", required=True, help="A .nc or .csv file. Run again to resume.")
@_plot_option
@_workers_option
@_scheduler_option
def sweep(study: Path, output: Path, plot: Path | None, workers: int | None, scheduler: str | None) -> None:
    """Solve a study at every point of its [sweep] table."""
    loaded = load_study(study)
    _check_outputs([study], output, plot)
    if plot and len(loaded.grid) > 2:
        raise InputError("a picture shows at most two parameters. Draw a slice of the output with manyspin.plot.")
    with connected(scheduler) as client:
        dataset = run_sweep(loaded, output=output, workers=workers, client=client)
    print(f"Wrote {dataset['status'].size} points to {output}", file=sys.stderr)
    if plot:
        from manyspin.plot.files import draw_sweep

        draw_sweep(dataset, next(iter(loaded.observables)), plot)
        print(f"Drew {plot}", file=sys.stderr)
    if not (dataset["status"] == "complete").all():
        sys.exit(NOT_TRUSTED_TO_THE_END)


@app.command()
@click.argument("study", type=_PATH)
@_format_option
@_output_option
@_plot_option
@_workers_option
@_scheduler_option
def optimise(study: Path, **options: Any) -> None:
    """Find the best value that a study's [optimise] table asks for."""
    _report(find_optimum, [study], **options)


app.add_command(click.Command("optimize", callback=optimise.callback, params=optimise.params, hidden=True))


@app.command()
@click.argument("study", type=_PATH)
@click.argument("data", type=_PATH)
@_format_option
@_output_option
@_plot_option
@_workers_option
@_scheduler_option
def fit(study: Path, data: Path, **options: Any) -> None:
    """Fit the parameters of a study's [fit] table to a CSV file."""
    _report(find_fit, [study, data], **options)


def _report(
    find: Callable[..., Optimum | Fit],
    inputs: list[Path],
    format: str | None,
    output: Path | None,
    plot: Path | None,
    workers: int | None,
    scheduler: str | None,
) -> None:
    (output, format), study = _destination(output, format), load_study(inputs[0])
    _check_outputs(inputs, output, plot)
    with connected(scheduler) as client:
        finding = find(study, *inputs[1:], workers=workers, client=client)
    if output:
        write_text(output, finding.as_text(format))
    else:
        _print(finding.as_text(format))
    if finding.interrupted:
        sys.exit(INTERRUPTED)
    if plot:
        from manyspin.plot.canvas import file_axes, save

        axes = finding.plot(ax=lambda rows, columns: file_axes(rows, columns)[1], time_unit=study.pictures.time_unit)
        save(axes[0].figure, plot)
        print(f"Drew {plot}", file=sys.stderr)
    if not finding.is_trusted:
        sys.exit(NOT_TRUSTED_TO_THE_END)


@app.command()
@click.argument("figures", metavar="[FIGURE]...", nargs=-1)
@click.option(
    "--output",
    type=_PATH,
    metavar="FOLDER",
    default="figures",
    show_default=True,
    help="Gets FIGURE.png and FIGURE.csv.",
)
def paper(figures: tuple[str, ...], output: Path) -> None:
    """Recompute the figures of Perlin and Rey (2020), by default all.

    They are unitary, decoherence, strong-decoherence, two-time, squared-commutator, breakdown, diverging-correlator and
    best-squeezing.
    """
    from manyspin.paper.drawing import write
    from manyspin.paper.figures import FIGURES

    names = [spelling(name, FIGURES, "figure") for name in figures or FIGURES]
    make_folder(output)
    for name in names:
        check_writable(output / f"{name}.png")
        check_writable(output / f"{name}.csv")
    for name in names:
        title, compute = FIGURES[name]
        write(title, compute(), output, name)
        print(f"Drew {output / name}.png, with its data in {name}.csv", file=sys.stderr)


@app.command()
@click.argument("study", type=_PATH)
@click.option("--latex", is_flag=True, help="Print LaTeX.")
def equations(study: Path, latex: bool) -> None:
    """Print the Heisenberg equations of a study's observables."""
    _print(equations_text(load_study(study), latex))


@app.command()
@click.argument("name", required=False)
def example(name: str | None) -> None:
    """Print an example study, or list them all."""
    if name is not None:
        _print(example_text(name))
        return
    titles = {known: example_text(known).splitlines()[0].removeprefix("# ") for known in example_names()}
    _print("".join(f"{known:22}{title}\n" for known, title in titles.items()))
    print("Save one with `manyspin example tat > study.toml`, then `manyspin run study.toml`.", file=sys.stderr)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    if hasattr(sys.stdout, "reconfigure"):
        # Whatever the locale, so that redirected data is one format.
        sys.stdout.reconfigure(encoding="utf-8", errors="replace")
    sys.exit(_status(arguments))


def command() -> None:
    """For a process that does nothing else."""
    with as_whole_process():
        main()


def _status(arguments: list[str] | None) -> int:
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("ignore", DeprecationWarning)  # between libraries, and some count as user warnings
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="manyspin", standalone_mode=False)
        except click.ClickException as error:
            error.show()
            return BAD_INPUT
        except click.Abort:
            return INTERRUPTED
        except InputError as error:
            print(f"error: {error}", file=sys.stderr)
            return BAD_INPUT
    return 0
