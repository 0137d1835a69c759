"""The commands, put together."""

import json
from typing import Annotated

import typer

from casecontrol._core import __version__
from casecontrol.cli import adjusting, analyzing, batch, designing, file_flags, matching, screening
from casecontrol.cli import options as o
from casecontrol.cli.flag_groups import spread
from casecontrol.cli.help import GroupedCommand
from casecontrol.display.grid import printable
from casecontrol.engine import available_methods
from casecontrol.engine.method import measure_of

app = typer.Typer(
    add_completion=True,
    pretty_exceptions_enable=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _version(asked: bool) -> None:
    if asked:
        print(f"casecontrol {__version__}")
        raise typer.Exit


@app.callback()
def _casecontrol(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Exact and approximate analysis of case-control and matched studies.

    \b
    Example:
      casecontrol analyze study.xlsx --case ill --exposure smoker --strata set
    """


def methods(format: o.FormatFlag = o.Format.TABLE) -> None:
    """List the methods, including those of installed plugins.

    \b
    Example:
      casecontrol methods --format csv
    """
    rows = [
        {
            "name": method.name,
            "measure": measure_of(method).name,
            "data": method.accepts.__name__,
            "options": " ".join(method.options),
            "summary": method.summary,
            "reference": method.reference,
        }
        for method in available_methods().values()
    ]
    if format is o.Format.JSON:
        print(json.dumps({"methods": rows}, indent=2))
    elif format is o.Format.CSV:
        o.print_csv({name: [row[name] for row in rows] for name in rows[0]})
    else:
        print("\n".join(printable(f"{row['name']:23} {row['summary']}") for row in rows))


app.command(cls=GroupedCommand)(spread(file_flags.describe))
app.command(cls=GroupedCommand)(spread(analyzing.analyze))
for command in (analyzing.table, analyzing.pairs, analyzing.rates, analyzing.doses):
    # With this setting, -2 is refused as a negative count, and not as an unknown flag.
    app.command(cls=GroupedCommand, context_settings={"ignore_unknown_options": True})(command)
for other in (
    spread(matching.match),
    spread(screening.screen),
    spread(batch.batch, without=["blank"]),
    adjusting.adjust,
    designing.sample_size,
    designing.power,
    designing.simulate,
    methods,
):
    app.command(cls=GroupedCommand)(other)
