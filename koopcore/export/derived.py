"""Quantities that a person derives from a fit, such as R0 = beta/gamma."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from koopcore.errors import InputError
from koopcore.fitting.derived import Derived, derived
from koopcore.fitting.result import FitResult


class Quantity(NamedTuple):
    """The `label` is the formula itself, unless it was given a name."""

    label: str
    formula: str

    def of(self, result: FitResult) -> Derived | None:
        """None if this fit lacks one of its parameters, or leaves it undefined."""
        with suppress(InputError):
            return result.derive(self.formula)
        return None

    def at(self, params: Mapping[str, float]) -> float:
        """Its value at exact parameters, or NaN."""
        with suppress(InputError):
            return derived(self.formula, params, np.zeros((len(params),) * 2), lambda _: {}).value
        return math.nan


def quantities_in(text: str) -> list[Quantity]:
    """From text such as "R0 = beta/gamma; 1/gamma". A comma outside brackets parts them too."""
    parts, depth = [""], 0
    for character in text:
        depth += (character == "(") - (character == ")")
        if character == ";" or (character == "," and depth <= 0):
            parts.append("")
        else:
            parts[-1] += character
    quantities = []
    for part in filter(None, map(str.strip, parts)):
        named = re.fullmatch(r"([^=]{1,40}?)\s*=\s*(.*)", part, re.DOTALL)
        quantities.append(Quantity(*named.groups()) if named else Quantity(part, part))
    return quantities


def derived_record(quantity: Derived) -> dict[str, Any]:
    """For JSON, where None stands for NaN and for an open end."""
    numbers = (quantity.value, quantity.stderr, *quantity.interval())
    value, stderr, *ends = (float(x) if math.isfinite(x) else None for x in numbers)
    record = {"formula": quantity.formula, "value": value, "stderr": stderr, "interval": ends}
    return record | {"warnings": quantity.warnings}
