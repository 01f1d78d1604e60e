"""The `pdloc` command: options, one library call, print.

The library is imported inside each command, so that `pdloc --help` is instant.
"""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from pdloc.report.tables import Table

PATH = click.Path(path_type=Path)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON alone instead of tables.")
report_option = click.option(
    "-o", "--output", type=PATH, metavar="DIR", help="Write the results, figures and report.html here."
)
seed_option = click.option(
    "--seed", type=click.IntRange(min=0), default=0, show_default=True, help="Seed of the random draws."
)


def _tell(label: str, message: object) -> None:
    from pdloc.report.console import printable

    click.echo(f"{label}: {printable(str(message))}", err=True)


class _Command(click.Command):
    """Turns the library's errors and warnings into single lines on stderr."""

    def invoke(self, ctx: click.Context) -> Any:
        from pdloc.errors import PdlocError, PdlocWarning

        with warnings.catch_warnings():
            warnings.simplefilter("default", PdlocWarning)
            warnings.showwarning = lambda message, *details, **more: _tell("Warning", message)
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            except (PdlocError, OSError) as error:
                _tell("Error", error)
            except MemoryError:
                _tell("Error", "out of memory; ask for fewer events, samples or trials.")
        raise click.exceptions.Exit(1)


def _print(as_json: bool, values: Any, parts: Iterable[Table | str]) -> None:
    from pdloc.report import console, tables

    if as_json:
        click.echo(tables.json_text(values), nl=False)
    else:
        console.show(parts)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="pdloc")
def main() -> None:
    """Locate partial discharge from the arrival times of its radio pulses. Start with `pdloc demo`."""


main.command_class = _Command


if __name__ == "__main__":
    main()
