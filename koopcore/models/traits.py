"""What kind of model it is, as far as its formulas tell."""

from collections.abc import Mapping

import sympy as sp

from koopcore.memo import cached_property
from koopcore.models.equation import Equation


class Traits(Equation):
    @cached_property
    def noise_scales(self) -> dict[str, float]:
        """Parameters p that only scale the noise of some variables, as b² ∝ p^k: name -> k."""
        return {
            name: parameter.power
            for name, parameter in self.typed_parameters.items()
            if parameter.role == "diffusion" and parameter.power and name in self.parameters
        }

    @cached_property
    def drift_parameters(self) -> tuple[str, ...]:
        typed = {name for formula in self.drift_formulas for name in formula.parameters}
        seasonal = {str(symbol) for a in self.terms.drift for symbol in a.free_symbols}
        return tuple(name for name in self.parameters if name in typed | seasonal)

    @cached_property
    def divisors(self) -> tuple[str, ...]:
        """Parameters that a drift divides by, as in 1/(R C). None can pass through 0."""
        powers = (power for a in self.terms.drift for power in a.atoms(sp.Pow))
        bases = {str(power.base) for power in powers if power.exp.is_negative}
        return tuple(name for name in self.parameters if name in bases)

    @cached_property
    def linear_parameters(self) -> tuple[str, ...]:
        """Parameters in which the drift is jointly linear, the others being held."""
        linear: list[sp.Symbol] = []
        for symbol in map(sp.Symbol, self.drift_parameters):
            if not any(a.diff(symbol).has(symbol, *linear) for a in self.terms.drift):
                linear.append(symbol)
        return tuple(symbol.name for symbol in linear)

    @cached_property
    def preserves_polynomials(self) -> bool:
        """Whether a is linear and b² quadratic, so that the generator raises no degree."""
        return self.terms.degrees_at_most(1, 2)

    @cached_property
    def has_linear_drift(self) -> bool:
        return not any(a.diff(x).has(*self.state) for a in self.terms.drift for x in self.state)

    @cached_property
    def is_geometric(self) -> bool:
        """Whether a and b are both proportional to x."""
        return self._proportional(self.terms.drift) and self._proportional(self.terms.diffusion)

    @cached_property
    def can_revert(self) -> bool:
        """False for a constant drift, and for growth in proportion to x on x > 0."""
        drifts, positive = self.terms.drift, all(low >= 0 for low, _ in self.domains)
        grows = self._proportional(drifts) and (positive or self.is_geometric)
        return any(a.has(*self.state) for a in drifts) and not grows

    @cached_property
    def is_simple(self) -> bool:
        """Whether it is one variable on a line, with nothing more to it, as in the paper."""
        return self.is_simple_given({})

    def is_simple_given(self, fixed: Mapping[str, float]) -> bool:
        """The same, once the `fixed` values have switched some additions off."""
        if self.is_system or self.wraps[0] or self.in_use(fixed) or self.terms.is_measured:
            return False
        return not self.state_space(fixed).timed

    @cached_property
    def matched_jumps(self) -> tuple[str, ...]:
        """The rate, mean and sd of one variable's jumps, which an operator fit can estimate."""
        for space in () if self.is_system else self.alone.values():
            if jumps := space.jumps:
                terms = jumps.rate, *jumps.means, *jumps.sds
                return tuple(map(str, terms)) if all(term.is_Symbol for term in terms) else ()
        return ()

    def _proportional(self, terms: tuple[sp.Expr, ...]) -> bool:
        return not any(
            (term / x).has(*self.state) for term, x in zip(terms, self.state, strict=True)
        )
