"""`koopcore reproduce`: the paper's experiments."""

import argparse
from pathlib import Path

from koopcore.cli.flags import bar
from koopcore.errors import require_choice
from koopcore.studies.paper import SIZES


def add_command(commands: argparse._SubParsersAction) -> None:
    command = commands.add_parser("reproduce", help="run the paper's experiments")
    command.set_defaults(run=_run)
    command.add_argument(
        "experiments", nargs="*", help="table1, convergence, maps, basis (default: all)"
    )
    command.add_argument("--size", choices=list(SIZES), default="quick")
    command.add_argument(
        "--out", type=Path, default=Path("reproduction"), help="the folder to write to"
    )


def _run(options: argparse.Namespace) -> None:
    from koopcore.export.reproduction import EXPERIMENTS  # Loads Plotly, which `fit` does without.

    for name in options.experiments:
        require_choice("experiment", name, EXPERIMENTS)
    options.out.mkdir(parents=True, exist_ok=True)
    for name in options.experiments or EXPERIMENTS:
        with bar(name, always=True) as progress:
            outcome = EXPERIMENTS[name](SIZES[options.size], progress)
        outcome.write(options.out, name)
        print(f"\n{outcome.title}")
        for table in outcome.tables.values():
            print(table.to_string(index=False, na_rep="", float_format="{:.3g}".format), end="\n\n")
    print(f"The tables and figures are in {options.out}.")
