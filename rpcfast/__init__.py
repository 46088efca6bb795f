"""Randomly pivoted Cholesky: low-rank factors of kernel matrices too large to form."""

from ._config import show_config
from ._errors import BandwidthWarning, ConvergenceWarning, NotPSDError, RankWarning
from .cholesky._api import nystrom, pivoted_cholesky, rpcholesky, select_pivots
from .cholesky._approximation import Approximation, Eigenpairs
from .cholesky._selection import Selection
from .cholesky._whole import ridge_leverage_scores, sample_dpp
from .matrices._explicit import PSDMatrix
from .matrices._kernel_matrix import KernelMatrix
