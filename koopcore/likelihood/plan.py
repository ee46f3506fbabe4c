"""What a filter carries for a model and its data, and how that moves within one branch."""

from dataclasses import dataclass

import sympy as sp

from koopcore.dynamics.moments import Generator
from koopcore.likelihood.signals import Signal, signal_of
from koopcore.memo import cached_property
from koopcore.models.parameter import REAL_LINE
from koopcore.models.state_space import StateSpace, upper

# The step's length; 1 / exposure while a reading is being averaged, and otherwise 0; and the
# branch's jumps for each unit of time.
STEP, SHUTTER, INTENSITY = sp.symbols("_step _shutter _intensity")
EULER = 1


@dataclass(frozen=True)
class Plan:
    """All that decides a filter's programs.

    The Gaussian state is the space's `variables`, less the regime and any on the hidden `chain`.
    Then come that one's last level, if its noise is correlated with theirs; under blur, the mean of
    each variable that is read; and for `smoothing`, a copy of the uncertain ones as they last were.

    Attributes:
        columns: the place of each of the data's variables among those that are `readable`.
        order: of the moment equations' closure, or `EULER` for Euler's one step.
        complete: whether every row has all of them.
        pairs: whether each row comes with the state that it starts from.
        even: whether most steps have one length.
        rounding: a variance that is added to each reading's error.
    """

    space: StateSpace
    columns: tuple[int, ...]
    chain: int | None
    order: int
    complete: bool
    pairs: bool
    even: bool
    rounding: tuple[float, ...]
    smoothing: bool = False

    @property
    def branching(self) -> bool:
        return bool(self.chain is not None or self.space.jumps or self.space.switching)

    @property
    def seen(self) -> tuple[int, ...]:
        """The variables that are read themselves."""
        return () if self.space.observations else self.columns

    @cached_property
    def signals(self) -> list[Signal]:
        """Or else those of the readings, in the Gaussian state."""
        space, state = self.space, self.generator.state
        means = {space.state[i]: state[self.persistent + k] for k, i in enumerate(self.averaged)}
        domains = {means.get(x, x): space.domains[i] for i, x in enumerate(space.state)}
        domains = {x: domain for x, domain in domains.items() if x in state}
        observations = (space.observations[k] for k in self.columns if space.observations)
        return [signal_of(each.xreplace(means), domains) for each in observations]

    @property
    def is_gaussian(self) -> bool:
        """Whether each reading is predicted by one normal law."""
        return not self.branching and all(signal.is_linear for signal in self.signals)

    @property
    def averaged(self) -> list[int]:
        """The variables whose mean over the exposure is read."""
        return list(self.seen or self.space.observed) if self.space.exposure else []

    @cached_property
    def variables(self) -> list[int]:
        regime = self.space.switching and self.space.switching.variable
        return [i for i in range(len(self.space)) if i not in (self.chain, regime)]

    @cached_property
    def unlearnt(self) -> list[str]:
        """The hidden variables off the chain that set the size of a seen one's noise."""
        space = self.space
        hidden = (space.state[i] for i in self.variables if i not in self.seen)
        return [str(x) for x in hidden if any(space.diffusion[i].has(x) for i in self.seen)]

    @cached_property
    def remembers_level(self) -> bool:
        space, chain = self.space, self.chain
        return chain is not None and any(space.covariance(i, chain) != 0 for i in self.variables)

    @property
    def persistent(self) -> int:
        """How many entries of the state outlast a step."""
        return len(self.variables) + self.remembers_level

    @cached_property
    def read(self) -> list[int]:
        """The entry of the state that each of the data's variables is a reading of."""
        if self.space.exposure:
            return [self.persistent + k for k in range(len(self.seen))]
        return [self.variables.index(i) for i in self.seen]

    def is_exact(self, k: int) -> bool:
        """Whether the data's variable k is read with no error."""
        return self.space.errors[self.seen[k]] == 0 and not self.rounding[k]

    @cached_property
    def uncertain(self) -> list[int]:
        """The persistent entries that a reading leaves in doubt."""
        known = [entry for k, entry in enumerate(self.read) if self.complete and self.is_exact(k)]
        return [entry for entry in range(self.persistent) if entry not in known]

    @cached_property
    def generator(self) -> Generator:
        space = self.space
        state = [space.state[i] for i in self.variables]
        drift = [space.drift[i] for i in self.variables]
        covariance = sp.Matrix(
            [[space.covariance(i, k) for k in self.variables] for i in self.variables]
        )
        if space.jumps:
            self._spread_jumps(drift, covariance)
        still = []
        if self.remembers_level:
            still.append(sp.Symbol("_last_level"))
            self._follow_hop(drift, covariance, still[0])
        means = [SHUTTER * space.state[i] for i in self.averaged]
        copies = len(self.uncertain) if self.smoothing else 0
        drift += [sp.S.Zero] * len(still) + means + [sp.S.Zero] * copies
        state += [*still, *sp.symbols(f"_mean:{len(means)}"), *sp.symbols(f"_copy:{copies}")]
        extra = len(state) - len(self.variables)
        covariance = sp.diag(covariance, sp.zeros(extra))
        return Generator(
            tuple(state),
            tuple(drift),
            tuple(covariance[place] for place in upper(len(state))),
            (*(space.domains[i] for i in self.variables), *[REAL_LINE] * extra),
        )

    def _spread_jumps(self, drift: list[sp.Expr], covariance: sp.Matrix) -> None:
        """Normal jumps at unknown times have the moments of a drift and a noise."""
        space, jumps = self.space, self.space.jumps
        assert jumps
        for i, mean, sd in zip(jumps.variables, jumps.means, jumps.sds, strict=True):
            if space.in_log(i):
                mean, sd = (mean + sd**2 / 2) * space.state[i], sd * space.state[i]
            entry = self.variables.index(i)
            drift[entry] += INTENSITY * mean
            covariance[entry, entry] += INTENSITY * sd**2

    def _follow_hop(self, drift: list[sp.Expr], covariance: sp.Matrix, last: sp.Symbol) -> None:
        """The chain's hop reveals the part of each noise that is correlated with its own. That
        part becomes a drift, and the rest of the noise is the smaller for it."""
        space, chain = self.space, self.chain
        assert chain is not None
        level, variance = space.state[chain], space.covariance(chain, chain)
        surprise = (level - last) / STEP - space.drift[chain]
        loadings = sp.Matrix([space.covariance(i, chain) / variance for i in self.variables])
        for entry, loading in enumerate(loadings):
            # The loading is taken at the level after the hop, so Itô's term comes off.
            drift[entry] += loading * surprise - loading.diff(level) * variance
        covariance[:, :] -= loadings * loadings.T * variance

    @cached_property
    def is_linear(self) -> bool:
        """Whether a step is exactly Gaussian within a branch."""
        return self.generator.degrees_at_most(1, 0)

    @cached_property
    def closes(self) -> bool:
        """Whether the mean and the covariance follow exact equations of their own."""
        return self.generator.degrees_at_most(1, 2)

    @property
    def reusable(self) -> bool:
        """Whether one linear map serves for every step of the usual length."""
        return self.is_linear and self.even and not self.space.timed and self.order != EULER
