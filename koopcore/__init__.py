"""Fit stochastic differential equations by matching Koopman operators."""

from koopcore._version import __version__
from koopcore.models.catalogue import MODELS
from koopcore.dataset import Dataset
from koopcore.errors import InputError
from koopcore.fitting.fit import fit
from koopcore.models.model import Model
from koopcore.fitting.result import FitResult
from koopcore.models.simulation import simulate
