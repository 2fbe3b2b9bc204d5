"""The command line."""

import atexit
import gc
import sys
from typing import Annotated

import typer

from evgrid.commands import results, studies
from evgrid.commands.messages import say
from evgrid.errors import InputError, cause_of, is_out_of_space

_INTERRUPTED = 130  # Typer's exit code for Ctrl-C

app = typer.Typer(
    help="Return-level maps with uncertainty, from records of rain, waves and carbon monoxide.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    *(studies.demo, studies.init, studies.ingest, studies.run, studies.validate),
    *(results.export, results.query, results.together, results.simulate),
    *(results.forecast, results.serve),
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        import evgrid

        print(f"evgrid {evgrid.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Exits 0 on success, 2 for what the user can mend, 130 on Ctrl-C, and 1 otherwise."""
    # Importing the scientific stack makes a million lasting objects. Searching them for garbage,
    # again and again and then at exit, takes over a second.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        app(prog_name="evgrid")
    except InputError as error:
        say(f"Error: {error}")
        sys.exit(2)
    except SystemExit as stop:
        if stop.code == _INTERRUPTED:
            resumes = "Run the same command again to go on." * (sys.argv[1:2] == ["run"])
            say(f"Interrupted. {resumes}".strip())
        raise
    except OSError as error:
        if not is_out_of_space(error) and not isinstance(error, PermissionError):
            raise
        remedy = "Make room" if is_out_of_space(error) else "Check the permissions"
        say(f"Error: the command was stopped ({cause_of(error)}). {remedy}, and run it again.")
        sys.exit(2)
