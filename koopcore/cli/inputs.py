"""The flags that give a model's inputs their columns, and their future."""

import argparse
from collections.abc import Mapping
from typing import Any

import koopcore as kc
from koopcore.analysis.scenario import HOLD
from koopcore.cli.flags import add_repeated, by_name
from koopcore.errors import InputError, require_choice
from koopcore.io import Table, load_table
from koopcore.io.columns.inputs import column_or_constant, course, named_inputs, namesakes
from koopcore.notation import listing

NO_COLUMN = "none"


def inputs_given(options: argparse.Namespace) -> dict[str, str]:
    """What each --input says. A name by itself is its own column."""
    return by_name((item if "=" in item else f"{item}={item}" for item in options.input), "input")


def input_choices(
    options: argparse.Namespace, table: Table, model: kc.Model | None
) -> dict[str, str | float]:
    """For `read`: those given, and the namesake of any other input that the model declares."""
    given = {name: text for name, text in inputs_given(options).items() if text != NO_COLUMN}
    declared = list(model.inputs) if model else []
    inputs = namesakes(table, [*declared, *given]) | {
        name: column_or_constant(table, text) for name, text in given.items() if text != name
    }
    inputs = dict(given) | inputs
    if lacking := [name for name in declared if name not in inputs]:
        raise InputError(
            f"The model needs the input {listing(lacking)}. Give a column or a number, as in "
            f"--input {lacking[0]}=COLUMN. The columns are {listing(table.columns[:12])}."
        )
    return inputs


def inputs_in_formulas(
    options: argparse.Namespace, table: Table, model: kc.Model | None, choices: Mapping[str, Any]
) -> dict[str, str]:
    """The names in typed formulas that spell a column, less any that a flag takes otherwise."""
    if model is None or options.model:
        return {}
    flagged = (*options.input, *options.fixed, *options.start, *options.bounds)
    settled = {item.partition("=")[0].strip() for item in flagged}
    return named_inputs(table, [p for p in model.typed_parameters if p not in settled], choices)


def add_scenario_flags(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group(
        "scenario",
        "An input that is left out follows its column in --future, or else any rows at the end of "
        "the file that have no reading, or else is held.",
    )
    form = "NAME=VALUE"
    add_repeated(group, "scenario", form, "an input's future: hold, a level, or a --future column")
    add_repeated(group, "versus", form, "what is different in a second scenario")
    group.add_argument("--future", metavar="FILE", help="a table of the inputs to come")


def scenarios_of(options: argparse.Namespace, result: kc.FitResult) -> tuple[Any, Any]:
    """The scenario, and any second one, as `forecast` takes them."""
    kinds = result.model.inputs
    if not kinds and (options.scenario or options.versus or options.future):
        raise InputError("The model has no inputs, so it has no scenario. Name one with --input.")
    table = load_table(options.future) if options.future else None
    first = {}
    if table is not None:
        titles = {c.name: c.title for c in result.data.inputs.columns if c.name in kinds}
        first = namesakes(table, kinds)
        first |= {name: title for name, title in titles.items() if title in table.columns}
        if not (first or options.scenario):
            raise InputError(
                f"{options.future} has no column for {listing(kinds)}. Name one, as in "
                f"--scenario {next(iter(kinds))}=COLUMN."
            )

    def future_of(name: str, text: str) -> Any:
        require_choice("input", name, kinds)
        if text == HOLD:
            return HOLD
        if table is not None:
            chosen = column_or_constant(table, text)
            if isinstance(chosen, float):
                return chosen
            return course(table, chosen, options.time, date_order=options.date_order)
        try:
            return float(text)
        except ValueError:
            raise InputError(
                f"The future of {name} is {text[:40]}. Give hold, a number, or a column of the "
                "file that --future names."
            ) from None

    sole = next(iter(kinds)) if len(kinds) == 1 else ""
    first |= by_name(options.scenario, "scenario", sole)
    second = first | by_name(options.versus, "versus", sole) if options.versus else {}
    one, other = (
        {name: future_of(name, text) for name, text in texts.items()} for texts in (first, second)
    )
    return one or None, other or None
