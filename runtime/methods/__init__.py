"""The table of methods. `--method`, `--verify`, the cross-checks and the manual all read it.

Among methods of equal cost, the earlier is tried first.
"""

from relc.runtime.choice import Method
from relc.runtime.methods import chains, long_run, over_time, periods

METHODS: tuple[type[Method], ...] = (
    long_run.MarkovChain,
    long_run.RegenerativePoints,
    long_run.SupplementaryVariables,
    long_run.WholeKernel,
    long_run.SparseKernel,
    long_run.KernelIteration,
    periods.PoissonSeries,
    periods.Collocation,
    chains.DenseElimination,
    chains.SparseElimination,
    chains.GaussSeidel,
    over_time.MatrixExponential,
    over_time.Uniformization,
    over_time.RationalKrylov,
    over_time.MatrixPowers,
    over_time.LaplaceInversion,
    over_time.TimeMarching,
    over_time.SupplementaryVariablesOverTime,
)
