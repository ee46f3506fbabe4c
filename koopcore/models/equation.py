"""A model's formulas as expressions, which its traits, its code and its LaTeX all start from."""

import sympy as sp

from koopcore.errors import InputError
from koopcore.models.formula import likely_slips, parse

MAX_PARAMETERS = 12


class Equation:
    domain: tuple[float, float]

    def __init__(self, drift: str, diffusion: str) -> None:
        self._formulas = parse(drift, "drift"), parse(diffusion, "diffusion")
        self.drift, self.diffusion = str(drift).strip(), str(diffusion).strip()
        self.parameters = tuple(dict.fromkeys(p for f in self._formulas for p in f.parameters))
        if len(self.parameters) > MAX_PARAMETERS:
            raise InputError(
                f"The model has {len(self.parameters)} parameters and the limit is "
                f"{MAX_PARAMETERS}. Replace some with numbers."
            )
        self.slips = tuple(likely_slips(*self._formulas))
        self._symbols = tuple(map(sp.Symbol, self.parameters))
        self._a, self._b = (formula.value for formula in self._formulas)
        self._variance = self._b**2
        if self._b.is_zero:
            raise InputError("The diffusion is zero, so this is not an SDE. Try sigma.")
