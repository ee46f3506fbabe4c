"""`koopcore spectrum`: the score of a basis, the slow modes, the Markov test, and any sets."""

import argparse

import pandas as pd

from koopcore.cli.fitting import add_fit_flags, fitted
from koopcore.export.spectra import SetsAsked, slow_dynamics


def add_command(commands: argparse._SubParsersAction) -> None:
    command = commands.add_parser("spectrum", help="find a file's slow dynamics on a basis")
    add_fit_flags(command)
    group = command.add_argument_group("metastable sets")
    group.add_argument("--sets", type=int, help="how many (default: as the spectrum's gap shows)")
    meant = "the two sets of the committor, counted from 1 (default: the first and the last)"
    group.add_argument("--between", type=int, nargs=2, metavar="SET", help=meant)
    command.set_defaults(run=_run, method="constrained")


def _run(options: argparse.Namespace) -> None:
    result = fitted(options)
    between = options.between and (options.between[0] - 1, options.between[1] - 1)
    print(result)
    for part in slow_dynamics(result, SetsAsked(options.sets, between)):
        if isinstance(part, str | pd.DataFrame):
            print(f"\n{part if isinstance(part, str) else part.to_string(index=False)}")
