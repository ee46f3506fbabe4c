"""What kind of model it is, as far as its formulas tell."""

import sympy as sp

from koopcore.memo import cached_property
from koopcore.models.equation import Equation
from koopcore.models.formula import T


class Traits(Equation):
    @cached_property
    def noise_scales(self) -> dict[str, float]:
        """Parameters p that only scale the noise of some variables, as b² ∝ p^k: name -> k."""
        drifts, diffusions = self.expressions
        elsewhere = (*drifts, *(formula.value for formula in self.correlation_formulas.values()))
        scales = {}
        for symbol in map(sp.Symbol, self.parameters):
            parts = {
                (b**2).as_independent(symbol, as_Add=False)[1] for b in diffusions if b.has(symbol)
            }
            if len(parts) == 1 and not any(term.has(symbol) for term in elsewhere):
                base, power = parts.pop().as_base_exp()
                if base == symbol and power.is_Number:
                    scales[symbol.name] = float(power)
        return scales

    @cached_property
    def drift_parameters(self) -> tuple[str, ...]:
        typed = {name for formula in self.drift_formulas for name in formula.parameters}
        seasonal = {str(symbol) for a in self.expressions[0] for symbol in a.free_symbols}
        return tuple(name for name in self.parameters if name in typed | seasonal)

    @cached_property
    def linear_parameters(self) -> tuple[str, ...]:
        """Parameters in which the drift is jointly linear, the others being held."""
        linear: list[sp.Symbol] = []
        for symbol in map(sp.Symbol, self.drift_parameters):
            if not any(a.diff(symbol).has(symbol, *linear) for a in self.expressions[0]):
                linear.append(symbol)
        return tuple(symbol.name for symbol in linear)

    @cached_property
    def preserves_polynomials(self) -> bool:
        """Whether a is linear and b² quadratic, so that the generator raises no degree."""
        return self.terms.degrees_at_most(1, 2)

    @cached_property
    def has_linear_drift(self) -> bool:
        return not any(a.diff(x).has(*self.state) for a in self.expressions[0] for x in self.state)

    @cached_property
    def is_geometric(self) -> bool:
        """Whether a and b are both proportional to x."""
        return all(map(self._proportional, self.expressions))

    @cached_property
    def can_revert(self) -> bool:
        """False for a constant drift, and for growth in proportion to x on x > 0."""
        drifts, positive = self.expressions[0], all(low >= 0 for low, _ in self.domains)
        grows = self._proportional(drifts) and (positive or self.is_geometric)
        return any(a.has(*self.state) for a in drifts) and not grows

    @cached_property
    def is_simple(self) -> bool:
        """Whether it is one variable on a line, with no clock and no addition, as in the paper."""
        timed = any(term.has(T) for terms in self.expressions for term in terms)
        return not (self.is_system or self.additions or timed or self.wraps[0])

    @property
    def jumps_in_log(self) -> bool:
        return self.domains[0][0] == 0

    def _proportional(self, terms: tuple[sp.Expr, ...]) -> bool:
        return not any(
            (term / x).has(*self.state) for term, x in zip(terms, self.state, strict=True)
        )
