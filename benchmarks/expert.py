"""The baseline as a CVXPY expert would run it: compiled once, with Parameters and our settings."""

import baseline
import cvxpy as cp
import numpy as np
from scipy import sparse

SETTINGS = {"direct_solve_method": "qdldl", "iterative_refinement_max_iter": 1}
SETTINGS |= dict.fromkeys(("tol_feas", "tol_gap_rel", "tol_gap_abs"), 1e-9)


class SparseParameter:
    """A matrix whose nonzeros are a Parameter. Later values must fit the first one's pattern."""

    def __init__(self, matrix):
        self.pattern = matrix.tocoo()
        self.entries = cp.Parameter(self.pattern.nnz)

    def __matmul__(self, vector):
        (row, column), size = self.pattern.coords, self.pattern.nnz
        add = sparse.csr_array((np.ones(size), (row, range(size))), (self.pattern.shape[0], size))
        return add @ cp.multiply(self.entries, vector[column])


class Expert:
    def __init__(self, d):
        self.parameters = {
            name: SparseParameter(value)
            if sparse.issparse(value)
            else cp.Parameter(np.shape(value))
            for name, value in d.numbers.items()
        }
        self.problem = baseline.problem(d, self.parameters)

    def solve(self, d):
        for name, parameter in self.parameters.items():
            if isinstance(parameter, SparseParameter):
                parameter.entries.value = d.numbers[name][parameter.pattern.coords]
            else:
                parameter.value = d.numbers[name]
        return self.problem.solve(cp.CLARABEL, enforce_dpp=True, **SETTINGS)
