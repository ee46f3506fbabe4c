"""Fit stochastic differential equations by matching Koopman operators.

What is exported here and from `koopcore.plots` is public, as is `koopcore.io.to_csv`.
"""

from koopcore._version import __version__
from koopcore.analysis.backtest import backtest
from koopcore.analysis.checks import check_coefficients, check_density, check_residuals
from koopcore.analysis.forecast import forecast
from koopcore.analysis.landscape import compare_matrices, landscape
from koopcore.analysis.markov import check_markov
from koopcore.analysis.metastable import metastable
from koopcore.analysis.passage import first_passage
from koopcore.analysis.spectrum import implied_timescales, spectrum
from koopcore.data.dataset import Dataset
from koopcore.data.preparation import prepare
from koopcore.dynamics.simulation import simulate
from koopcore.errors import InputError
from koopcore.examples import example_path
from koopcore.fitting.breaks import find_break
from koopcore.fitting.each import fit_each
from koopcore.fitting.fit import fit
from koopcore.fitting.result import FitResult
from koopcore.fitting.rolling import rolling
from koopcore.io import read
from koopcore.models.catalogue import MODELS, SYSTEMS
from koopcore.models.model import Model
from koopcore.selection.basis import basis_map, suggest_basis, sweep_n
from koopcore.selection.discovery.discover import discover
from koopcore.selection.ranking import rank_models
from koopcore.selection.score import score_basis
from koopcore.studies.convergence import convergence
from koopcore.studies.monte_carlo import monte_carlo

__all__ = [
    "MODELS", "SYSTEMS", "Dataset", "FitResult", "InputError", "Model", "__version__",
    "backtest", "basis_map", "check_coefficients", "check_density", "check_markov",
    "check_residuals", "compare_matrices", "convergence", "discover", "example_path",
    "find_break", "first_passage", "fit", "fit_each", "forecast", "implied_timescales",
    "landscape", "metastable", "monte_carlo", "prepare", "rank_models", "read", "rolling",
    "score_basis", "simulate", "spectrum", "suggest_basis", "sweep_n",
]  # fmt: skip
