"""Compiling the kernels before anyone needs them."""

from koopcore.dynamics.simulation import simulate
from koopcore.likelihood.filter import Filter
from koopcore.likelihood.readings import Readings
from koopcore.likelihood.smoother import smooth
from koopcore.models.catalogue import as_model
from koopcore.numerics import small_matrices


@small_matrices()
def compile_kernels() -> None:
    """Run each on a few values, which leaves it in the cache on disk for every later process."""
    model = as_model("ou+noise+volatility")
    readings = Readings.in_turn(simulate(model, steps=10).only("x"))
    smooth(Filter(model.state_space(), readings), model.vector(model.example))
