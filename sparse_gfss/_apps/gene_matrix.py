"""A (spots, genes) matrix, in memory, on disk or lazy, read a block at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._base.checks import Array

_ENTRIES_AT_ONCE = 16_000_000
_SPOTS_SAMPLED = 100


def _are_counts(values: Array) -> bool:
    return values.dtype.kind != "b" and not ((values < 0) | (np.floor(values) < values)).any()


class MatrixSummary(NamedTuple):
    totals: Array  # of each spot
    spots_seen: Array  # for each gene
    counts: bool  # whether all values are whole and none is negative
    is_sparse: bool


@dataclass(frozen=True, eq=False)
class GeneMatrix:
    stored: Any  # AnnData holds NumPy, SciPy, HDF5, Zarr and Dask arrays

    def _read(self, spots: slice, genes: slice = slice(None)) -> Any:
        by_row = getattr(self.stored, "format", None) == "csr"
        part = self.stored[spots][:, genes] if by_row else self.stored[spots, genes]
        part = part.compute() if hasattr(part, "compute") else part
        if sparse.issparse(part):
            return sparse.csr_array(part)
        return np.ma.filled(part, np.nan) if np.ma.is_masked(part) else np.asarray(part)

    def _stretches(self) -> list[slice]:
        n_spots, n_genes = self.stored.shape
        size = n_spots if sparse.issparse(self.stored) else max(1, _ENTRIES_AT_ONCE // max(n_genes, 1))
        return [slice(start, start + size) for start in range(0, n_spots, size)]

    @property
    def starts_with_counts(self) -> bool:
        part = self._read(slice(0, _SPOTS_SAMPLED))
        values = part.data if sparse.issparse(part) else part
        return _are_counts(values) and bool(values.max(initial=0) > 1)

    @cached_property
    def census(self) -> MatrixSummary:
        totals = []
        seen = np.zeros(self.stored.shape[1], np.int64)
        counts = True
        is_sparse = False
        for spots in self._stretches():
            part = self._read(spots)
            is_sparse = sparse.issparse(part)
            values = part.data if is_sparse else part
            counts = counts and _are_counts(values)
            totals.append(
                part @ np.ones(len(seen), np.float32) if is_sparse else np.nansum(part, axis=1, dtype=float)
            )
            seen += (
                np.bincount(part.indices[values != 0], minlength=len(seen))
                if is_sparse
                else (part != 0).sum(axis=0)
            )
        return MatrixSummary(np.concatenate(totals).astype(float), seen, counts, is_sparse)

    def blocks(self, spots: Array) -> Iterator[tuple[slice, Any]]:
        """Runs of genes, each with its (genes, kept spots) matrix."""
        census = self.census
        (n_spots, n_genes) = self.stored.shape
        entries = np.cumsum(census.spots_seen if census.is_sparse else np.full(n_genes, n_spots))
        starts = np.unique(entries // _ENTRIES_AT_ONCE, return_index=True)[1].tolist()
        for genes in map(slice, starts, [*starts[1:], n_genes]):
            parts = [self._read(stretch, genes) for stretch in self._stretches()]
            stack = sparse.vstack if census.is_sparse else np.vstack
            block = parts[0] if len(parts) == 1 else stack(parts)
            block = (block if spots.all() else block[spots]).T
            yield genes, sparse.csr_array(block) if census.is_sparse else block

    def gene(self, index: int) -> Array:
        parts = (self._read(stretch, slice(index, index + 1)) for stretch in self._stretches())
        return np.concatenate([part.toarray() if sparse.issparse(part) else part for part in parts])[
            :, 0
        ].astype(float)
