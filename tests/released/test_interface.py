"""What a release offered is still there. Each JSON file beside this is one release's interface,
under its commit's name. `newest.json` is that of the release that has no name yet.

`python tests/released/test_interface.py` prints today's, for the next release's file.
"""

import argparse
import importlib
import inspect
import json
from pathlib import Path

import pytest

import koopcore as kc
from koopcore import cli, plots
from koopcore.models.additions import ADDITIONS
from koopcore.operators.basis import BASES
from koopcore.parallel import Inline

RELEASES = {
    path.stem: json.loads(path.read_text("utf-8")) for path in Path(__file__).parent.glob("*.json")
}
TAUGHT = (
    "koopcore.io.to_csv",
    "koopcore.operators.basis.BASES",
    "koopcore.operators.basis.Basis",
    "koopcore.estimation.objectives.Norm",
    "koopcore.estimation.objectives.objective",
    "koopcore.models.additions.ADDITIONS",
    "koopcore.models.additions.Addition",
    "koopcore.models.formula.T",
    "koopcore.models.parameter.Parameter",
    "koopcore.parallel.Inline",
)


def find(name):
    module, _, attribute = name.rpartition(".")
    return getattr(importlib.import_module(module), attribute)


def arguments(function):
    """[name, kind, default] for each public argument. A required one has no default."""
    if not (
        inspect.isfunction(function) or inspect.ismethod(function) or inspect.isclass(function)
    ):
        return None
    if inspect.isclass(function) and issubclass(function, Exception):
        return None
    return [
        [p.name, p.kind.name, *([] if p.default is p.empty else [repr(p.default)])]
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]


def returned():
    data = kc.simulate("ou", steps=300)
    result, inline = kc.fit(data, "ou", "frobenius", n=3), {"executor": Inline()}
    study = kc.convergence("ou", methods="euler", steps=[50, 100], replicates=2, **inline)
    ranking, residuals = kc.rank_models(data, ["ou"], **inline), kc.check_residuals(result)
    density, coefficients = kc.check_density(result), kc.check_coefficients(result)
    return [
        data, result, result.model, result.warnings[0], study, study.studies[0], ranking,
        ranking.candidates[0], residuals, residuals.memory, residuals.shape, density,
        density.histogram, coefficients, coefficients.drift, kc.compare_matrices(result),
        kc.landscape(result, "kappa", points=3), kc.spectrum(result), kc.spectrum(result).data,
        kc.implied_timescales(result), kc.sweep_n(result, [3], **inline),
        kc.basis_map(result, 3, **inline), kc.suggest_basis(result, **inline),
        result.derive("1/kappa"), kc.forecast(result, 1), kc.first_passage(result, 0.1),
        kc.rolling(data, "ou", **inline), kc.fit_each(data, "ou", **inline),
        kc.find_break(data, "ou"), kc.discover(data, additions=[]),
    ]  # fmt: skip


def flags():
    parser = cli._parser()
    commands = next(a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    return {
        name: sorted(flag for action in command._actions for flag in action.option_strings)
        for name, command in ({"": parser} | commands.choices).items()
    }


def interface():
    names = [f"{module.__name__}.{name}" for module in (kc, plots) for name in module.__all__]
    attributes = {
        f"{type(value).__name__}.{name}": arguments(getattr(value, name))
        for value in returned()
        for name in dir(value)
        if not (name.startswith("_") or hasattr(str, name))
    }
    return {
        "names": {name: arguments(find(name)) for name in (*names, *TAUGHT)} | attributes,
        "flags": flags(),
        "choices": {
            "models": list(kc.MODELS),
            "bases": list(BASES),
            "systems": list(kc.SYSTEMS),
            "additions": list(ADDITIONS),
        },
    }


@pytest.fixture(scope="module")
def today():
    return interface()


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_call_still_works(release, today):
    for name, before in RELEASES[release]["names"].items():
        assert name in today["names"]
        if before is None:
            continue
        now = today["names"][name]
        positional = [argument[0] for argument in before if argument[1] != "KEYWORD_ONLY"]
        in_order = [argument[0] for argument in now if argument[1] != "KEYWORD_ONLY"]
        assert in_order[: len(positional)] == positional, name
        for argument in before:
            assert argument in [each[: len(argument)] for each in now], name
        required = {each[0] for each in now if len(each) == 2 and "VAR" not in each[1]}
        assert required <= {each[0] for each in before if len(each) == 2}, name


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("part", ["flags", "choices"])
def test_every_released_flag_and_choice_is_offered(release, part, today):
    for group, before in RELEASES[release][part].items():
        assert set(before) <= set(today[part][group])


if __name__ == "__main__":
    parts = interface()
    lines = {
        part: ",\n".join(
            f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in items.items()
        )
        for part, items in parts.items()
    }
    print("{" + ",\n".join(f'"{part}": {{\n{text}\n}}' for part, text in lines.items()) + "}")
