"""Results as Plotly figures. Nothing here needs Streamlit, so notebooks can use it."""

from koopcore.plots.bases import against_n, functions, n_by_j
from koopcore.plots.change import along_record, regimes
from koopcore.plots.checks import autocorrelation, density, model_free, qq, ranking
from koopcore.plots.comparisons import pile, rmse
from koopcore.plots.each import forest
from koopcore.plots.fits import coefficient, estimates, side_by_side
from koopcore.plots.landscapes import contours, matrices, profile, surface
from koopcore.plots.planes import phase
from koopcore.plots.seasons import season
from koopcore.plots.series import path
from koopcore.plots.sets import committor, memberships, set_path
from koopcore.plots.spectra import eigenfunctions, eigenvalues, markov, timescales

__all__ = [
    "against_n", "along_record", "autocorrelation", "coefficient", "committor", "contours",
    "density", "eigenfunctions", "eigenvalues", "estimates", "forest", "functions", "markov",
    "matrices", "memberships", "model_free", "n_by_j", "path", "phase", "pile", "profile", "qq",
    "ranking", "regimes", "rmse", "season", "set_path", "side_by_side", "surface", "timescales",
]  # fmt: skip
