"""`koopcore fit`, whose flags also serve any command that starts from a fit."""

import argparse
import json
from typing import Any

import koopcore as kc
from koopcore.analysis.placing import parse_centres
from koopcore.cli.data import add_data_flags, data_of
from koopcore.cli.flags import Flags, add_all, add_repeated, bar, given
from koopcore.cli.model import add_model_flags, model_of
from koopcore.estimation.matching import TRUNCATIONS
from koopcore.export.change import regime_lines
from koopcore.export.derived import derived_record, quantities_in
from koopcore.export.latex import latex_table
from koopcore.fitting.measurements import with_named_inputs
from koopcore.fitting.methods import methods
from koopcore.operators.basis import BASES, PLACEMENTS

_FITTING: Flags = {
    "method": (str, f"{', '.join(methods())} (default: quasi)"),
    "basis": (str, f"{', '.join(BASES)} or auto (default: rbf)"),
    "n": (int, "the number of basis functions"),
    "j": (int, "the number of slow modes to keep"),
    "truncation": (str, ", ".join(TRUNCATIONS)),
    "width": (float, "a factor on the width of RBFs"),
    "placement": (str, f"of RBFs: {', '.join(PLACEMENTS)}"),
    "centres": (str, "of RBFs, or a spline's knots, such as -1,0,2 or (0,1),(2,0)"),
    "delays": (int, "earlier readings in the state (default: what the model needs)"),
    "lag": (int, "fit pairs this many steps apart"),
    "bootstrap": (int, "take errors from this many bootstrap refits"),
    "seed": (int, "the bootstrap's seed"),
}


def add_command(commands: argparse._SubParsersAction) -> None:
    command = commands.add_parser("fit", help="fit a model to a file")
    command.set_defaults(run=_run)
    output = command.add_mutually_exclusive_group()
    output.add_argument("--json", action="store_true", help="print the result as JSON")
    output.add_argument("--latex", action="store_true", help="print the result as a LaTeX table")
    command.add_argument(
        "--derive",
        action="append",
        default=[],
        metavar="[NAME=]FORMULA",
        help="also give this function of the parameters, such as R0=beta/gamma",
    )
    add_fit_flags(command)


def add_fit_flags(command: argparse.ArgumentParser) -> None:
    """All that `fitted` reads: the model, the data and the estimation."""
    add_model_flags(command)
    add_data_flags(command)
    group = command.add_argument_group("estimation")
    add_all(group, _FITTING)
    group.add_argument("--debias", action="store_true", help="correct a short record's bias")
    add_repeated(group, "fixed", "NAME=VALUE", "hold a parameter")
    add_repeated(group, "start", "NAME=VALUE", "start a parameter here")


def fit_arguments(options: argparse.Namespace) -> tuple[kc.Dataset, kc.Model, dict[str, Any]]:
    model = model_of(options)
    data = data_of(options, model)
    model = with_named_inputs(data, model)
    arguments: dict[str, Any] = {
        name: dict(item.partition("=")[::2] for item in getattr(options, name))
        for name in ("fixed", "start")
    }
    arguments |= given(options, (*_FITTING, "debias"))
    if options.centres is not None:
        arguments["centres"] = parse_centres(options.centres)
    return data, model, arguments


def fitted(options: argparse.Namespace) -> kc.FitResult:
    data, model, arguments = fit_arguments(options)
    with bar("Bootstrap" if options.bootstrap else "Fit", bool(options.bootstrap)) as progress:
        return kc.fit(data, model, **arguments, progress=progress)


def _run(options: argparse.Namespace) -> None:
    result = fitted(options)
    asked = quantities_in(";".join(options.derive))
    derived = {label: result.derive(formula) for label, formula in asked}
    if options.json:
        records = {label: derived_record(each) for label, each in derived.items()}
        more = {"derived": records} if records else {}
        print(json.dumps(result.to_dict() | more, indent=2, allow_nan=False))
        return
    if options.latex:
        print(latex_table({result.method: result}), end="")
        return
    print(result, end="\n\n" if derived else "\n")
    for label, each in derived.items():
        print(each if label == each.formula else f"{label} = {each}")
    if "regimes" in result.model.additions:
        print("", *regime_lines(result), sep="\n")
