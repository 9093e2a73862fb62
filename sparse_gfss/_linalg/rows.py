"""A sparse matrix as the three arrays that the kernels take."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from .._base.checks import Array, shaped, valid_compressed


@dataclass(frozen=True, eq=False)
class CsrMatrix:
    """A matrix in CSR form."""

    indptr: Array
    indices: Array
    values: Array

    @classmethod
    def of(cls, matrix: sparse.sparray, dtype: DTypeLike) -> "CsrMatrix":
        """It shares the matrix's arrays where their types allow."""
        matrix = sparse.csr_array(matrix)
        indptr, indices = (array.astype(np.int32, copy=False) for array in (matrix.indptr, matrix.indices))
        return cls(indptr.view(np.uint32), indices.view(np.uint32), matrix.data.astype(dtype, copy=False))

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        return self.indptr, self.indices, self.values

    def matrix(self, n_columns: int) -> sparse.csr_array:
        """It shares the arrays."""
        indptr, indices = (array.astype(np.uint32, copy=False).view(np.int32) for array in self.arrays[:2])
        return sparse.csr_array((self.values, indices, indptr), shape=(len(indptr) - 1, n_columns))

    def transposed(self, n_columns: int) -> "CsrMatrix":
        return CsrMatrix.of(self.matrix(n_columns).T, self.values.dtype)

    def fits(self, n_rows: int, n_columns: int) -> bool:
        compressed = valid_compressed(self.indptr, self.indices, n_rows, n_columns)
        return compressed and shaped(self.values, "f", len(self.indices))
