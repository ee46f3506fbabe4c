"""What kind of model it is, as far as its formulas tell."""

import sympy as sp

from koopcore.memo import cached_property
from koopcore.models.equation import Equation
from koopcore.models.formula import X


class Traits(Equation):
    @cached_property
    def noise_scales(self) -> dict[str, float]:
        """Parameters p that only scale the noise, as b² ∝ p^k: name -> k."""
        scales = {}
        for symbol in self._symbols:
            base, power = self._variance.as_independent(symbol, as_Add=False)[1].as_base_exp()
            if base == symbol and power.is_Number and not self._a.has(symbol):
                scales[symbol.name] = float(power)
        return scales

    @cached_property
    def drift_parameters(self) -> tuple[str, ...]:
        return self._formulas[0].parameters

    @cached_property
    def linear_parameters(self) -> tuple[str, ...]:
        """Parameters in which the drift is jointly linear, the others being held."""
        linear: list[sp.Symbol] = []
        for symbol in map(sp.Symbol, self.drift_parameters):
            if not self._a.diff(symbol).has(symbol, *linear):
                linear.append(symbol)
        return tuple(symbol.name for symbol in linear)

    @cached_property
    def preserves_polynomials(self) -> bool:
        """Whether a is linear and b² quadratic, so that the generator raises no degree."""
        return self.has_linear_drift and _degree_at_most(self._variance, 2)

    @cached_property
    def has_linear_drift(self) -> bool:
        return _degree_at_most(self._a, 1)

    @cached_property
    def is_geometric(self) -> bool:
        """Whether a and b are both proportional to x."""
        return not ((self._a / X).has(X) or (self._b / X).has(X))

    @cached_property
    def can_revert(self) -> bool:
        """False for a constant drift, and for growth in proportion to x on x > 0."""
        grows = not (self._a / X).has(X) and (self.domain[0] >= 0 or self.is_geometric)
        return self._a.has(X) and not grows


def _degree_at_most(expression: sp.Expr, degree: int) -> bool:
    if not expression.is_polynomial(X):
        return False
    for _ in range(degree):
        expression = expression.diff(X)
    return not expression.has(X)
