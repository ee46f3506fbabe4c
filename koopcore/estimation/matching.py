"""Operator fitting: choose θ so that the model's Koopman matrix matches the data's."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from koopcore.cautions import ILL_CONDITIONED, Caution, Remedy
from koopcore.data.dataset import Dataset
from koopcore.data.remarks import counted
from koopcore.errors import InputError
from koopcore.estimation.estimate import Estimate, Settings
from koopcore.estimation.mismatch import Koopman, Mismatch, descend, generator
from koopcore.estimation.search.model_space import ModelSpace
from koopcore.estimation.search.optimise import Optimum
from koopcore.estimation.simulated import SimulatedKoopman, SimulatedMismatch, SimulatedSpace
from koopcore.estimation.uncertainty.sandwich import Influence, Uncertainty, influence
from koopcore.memo import cached_property
from koopcore.models.model import Model
from koopcore.models.parameter import REAL_LINE
from koopcore.models.state_space import StateSpace
from koopcore.notation import listing
from koopcore.numerics import exponential_with_derivatives
from koopcore.operators.basis import BasisChoice
from koopcore.operators.delays import MAX_DELAYS
from koopcore.operators.matrices import Operators, operators_of
from koopcore.parallel import Progress

TRUNCATIONS = ("project", "both", "data")
_CHOOSE_BASIS = Remedy("Choose the basis for me", {"basis": "auto"})
# It takes narrow functions, and the constrained norm, to tell a jump from the noise.
_FOR_JUMPS = Remedy("Use a basis for jumps", {"method": "constrained", "basis": "rbf", "n": 14})


def algorithm_1(space: ModelSpace, start: np.ndarray, settings: Settings) -> "OperatorEstimate":
    """The paper's Algorithm 1, with its lines numbered. Other objectives change only the norm."""
    kind = settings.method.kind
    assert kind
    # 1. M = mean ψ(x) ψ(x)ᵀ. All that follows is written in functions for which M is the identity.
    operators = operators_in(space, settings.basis)
    # 2. Â = mean ψ(y) ψ(x)ᵀ M⁻¹.
    fitted = operators.edmd
    # 3. The empirical measure of the x is `operators.transitions`, as weights on a few nodes.

    def by_generator(theta: np.ndarray, frame: np.ndarray | None) -> np.ndarray:
        # 4. L(θ) = ∫ (a ψ′ + ½ b² ψ″) ψᵀ over that measure.
        return exponential_with_derivatives(
            operators.step * generator(space, operators, theta, frame)
        )

    koopman: Koopman = by_generator
    distance: type[Mismatch] = Mismatch
    if isinstance(space, SimulatedSpace):  # A state with delays has no generator.
        koopman, distance = SimulatedKoopman(space, operators), SimulatedMismatch

    # 5. θ̂ minimises ‖exp(t L(θ) M⁻¹) − Â‖². A norm that rests on the fit takes several rounds.
    j, path = (kind.uses_modes and settings.j) or settings.basis.n, start[None]
    for remaining in reversed(range(kind.rounds)):
        mismatch = distance(
            space, operators, koopman, kind.norm(operators, fitted), j, settings.truncation
        )
        optimum = descend(mismatch, path[-1], space)
        path = np.vstack([path[:-1], optimum.path])
        if not (remaining and np.isfinite(optimum.value)):
            break
        fitted = koopman(optimum.theta, None)[0]
    sizes = operators.transitions.count, settings.basis.n, mismatch.j if kind.uses_modes else None
    return OperatorEstimate(mismatch, space, replace(optimum, path=path), *sizes)


def operators_in(space: ModelSpace, choice: BasisChoice) -> Operators:
    if isinstance(space, SimulatedSpace):
        state = space.simulation.state
        return operators_of(state, choice, (REAL_LINE,) * len(state.extents))
    return operators_of(space.summary, choice, space.model.domains)


def _is_smooth(alone: StateSpace) -> bool:
    """Whether an addition suits a fit by simulation: it has no jumps, clock, spells or regimes."""
    return not (alone.jumps or alone.clocked or alone.switching or alone.noise_level != 1)


def _hidden(seen: Collection[str], model: Model) -> list[str]:
    return [name for name in model.variables if model.is_system and name not in seen]


def usual_delays(seen: Collection[str], model: Model) -> int:
    """One for each hidden variable and each parameter of what blurs or hides the state, shared
    among the `seen`. There are none if the fit could not then allow for the whole model."""
    if model.observe:  # Such records are often short, and would not bear the functions of more.
        return 1
    hidden = len(_hidden(seen, model))
    hiding = [name for name, alone in model.alone.items() if alone.hides and _is_smooth(alone)]
    blurred = hiding and all(map(_is_smooth, model.alone.values()))
    if not (hidden or blurred or model.terms.is_measured):
        return 0
    unknown = hidden + sum(len(model.added[name]) for name in hiding)
    readings = max(len(model.variables) - hidden, 1)
    return int(np.clip(-(-unknown // readings), 1, MAX_DELAYS))


def matched_part(model: Model, delays: int = 0) -> Model:
    """The model less the additions that an operator fit cannot see.

    The generator sees those that change only the declared variables' drift and diffusion, and one
    variable's jumps. With `delays` a simulation sees those that are smooth.
    """

    def is_seen(name: str, alone: StateSpace) -> bool:
        if delays:
            return _is_smooth(alone)
        if alone.clocked and not model.without().terms.clocked:
            return False
        return not alone.hides or tuple(model.added[name]) == (model.matched_jumps or None)

    ignored = [name for name, alone in model.alone.items() if not is_seen(name, alone)]
    return model.without(*ignored) if ignored else model


def require_operator(data: Dataset, model: Model, delays: int = 0) -> None:
    if model.terms.timed and not model.terms.is_measured:
        raise InputError(
            "There is no operator fit, because the model depends on t. Use the quasi method."
        )
    if model.terms.is_measured and not delays:
        raise InputError(
            "With inputs, a start or a reading's law, an operator fit is by simulation, which "
            "needs a delay. Add one, or use the quasi method."
        )
    if not delays and (lacking := _hidden(data.seen_as(model.readable), model)):
        raise InputError(
            f"There is no operator fit without delays, because the data lacks {listing(lacking)}. "
            "Add a delay, or use the quasi method."
        )


def within_reach(space: ModelSpace, starts: np.ndarray) -> tuple[ModelSpace, np.ndarray]:
    """A basis cannot tell one jump out of the data's range from another, so none goes further."""
    if names := space.model.matched_jumps:
        extent, which = space.summary.extents[0], space.among(names[1:]) & space.free
        ends = [extent.low, extent.high]
        reach = np.where(
            which, np.ptp(np.log(ends) if space.model.terms.in_log(0) else ends), np.inf
        )
        space.low, space.high = np.maximum(space.low, -reach), np.minimum(space.high, reach)
        starts = np.clip(starts, -reach, reach)
    return space, starts


def by_matching(_: Dataset, space: ModelSpace, starts: np.ndarray, settings: Settings) -> Estimate:
    return algorithm_1(space, starts[0], settings)


class OperatorEstimate(Estimate):
    objective: Mismatch
    on_basis = True
    if_it_disagrees = "Try another N, J or basis; if they still differ, doubt the model."
    # It moves with a slider, and the reference's survey of the same model speaks for it.
    spare_refits = 0

    @property
    def remedies(self) -> tuple[Remedy, ...]:
        return (_FOR_JUMPS if self.space.model.matched_jumps else _CHOOSE_BASIS,)

    @property
    def smooth(self) -> bool:
        return not self.objective.norm.spectral

    @cached_property
    def influence(self) -> Influence:
        return influence(self.objective, self.theta, large_residual=self.objective.biased)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        plain = super().uncertainty
        return replace(plain, covariance=plain.covariance * (self.count / self.objective.count))

    @cached_property
    def blind_to_time(self) -> bool:
        """Whether this is a moment fit whose clock could be rescaled at no cost.

        On a long path mean ψ(y) − mean ψ(x) telescopes to almost nothing, which any slow enough
        model matches. Only a real shift in the means, or a fixed rate, sets the time scale.
        """
        if self.objective.norm.target is None:
            return False
        operators = self.objective.operators
        before, after = operators.means
        shift = operators.error_whitener(np.eye(operators.rank)) @ (after - before)
        shifted = self.count / self.space.summary.lag * (shift**2).sum() > 25 + 2 * len(shift)
        return not shifted and bool(self.space.rates(self.optimum.path[0]).any())

    def values(self, thetas: np.ndarray, progress: Progress | None = None) -> np.ndarray:
        if isinstance(self.space, SimulatedSpace):  # One at a time, with progress.
            return super().values(thetas, progress)
        return self.objective.values(thetas)

    def refit(self, start: np.ndarray, space: ModelSpace, tolerance: float) -> Optimum:
        return descend(self.objective, start, space, tolerance)

    def notes(self) -> Iterator[str]:
        if isinstance(self.space, SimulatedSpace):
            simulation = self.space.simulation
            yield (
                f"The operator fit's state has {counted(simulation.delays, 'delay')}, and the "
                f"model's matrix comes from {simulation.count:,} simulated steps."
            )

    def doubts(self) -> Iterator[Caution]:
        operators, total = self.objective.operators, self.objective.summary.count
        n = operators.basis.n
        if operators.condition > ILL_CONDITIONED:
            state = f"has condition number {operators.condition:.0e}"
            if operators.rank < n:
                state = f"has rank {operators.rank} of {n}, and the fit uses that part alone"
            yield Caution(
                f"The basis is ill-conditioned on this data: M {state}. "
                "Lower N, narrow the RBFs, or choose another family.",
                "ill-conditioned",
                _CHOOSE_BASIS,
            )
        yield from (far := list(operators.far_centres()))
        if not far and (unreached := operators.unreached()):
            yield Caution(
                f"The data hardly reaches {unreached} of the {n} basis functions, so a handful of "
                "points can steer the fit. Lower N, or place RBFs at the data's quantiles.",
                "unreached",
                _CHOOSE_BASIS,
            )
        if any(self.space.model.wraps) and operators.basis.choice.family != "fourier":
            yield Caution(
                "These functions do not meet themselves round the circle, so every wrap biases the "
                "fit. Use the Fourier basis.",
                "ill-conditioned",
                Remedy("Use the Fourier basis", {"basis": "fourier"}),
            )
        if self.count < total:
            yield Caution(
                f"The steps are uneven, so this objective uses the {self.count:,} pairs at the "
                f"commonest step and has left out {total - self.count:,}. "
                "The quasi method uses all.",
                "left-out",
                Remedy("Use quasi", {"method": "quasi"}),
            )
