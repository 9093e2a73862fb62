"""Random vectors for traces.

Plain probes put a random sign on every node, and their error comes from every pair of nodes that
the filter couples. Here each probe holds the nodes of one colour, and near nodes differ in colour,
so the strongest couplings add no error. Two independent sets of signs give the standard error.

This is the probing of Tang and Saad (2012), with random signs.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from .._base.checks import Array
from .._base.machine import ordered_map
from .._graph.laplacian import Laplacian
from .._kernels.blocks import WIDTH, new_block
from .._kernels.walks import spread_colours

_MAX_BALL = 80
_CHUNK = 2**17  # nodes coloured together; fixed, so that colours do not depend on threads


def noise_block(laplacian: Laplacian, width: int, dtype: DTypeLike, rng: np.random.Generator) -> Array:
    """Centred random signs."""
    block = new_block(laplacian.n_nodes, width, dtype)
    bits = np.unpackbits(np.frombuffer(rng.bytes(-(-block.size // 8)), np.uint8), count=block.size)
    block[:] = (2 * bits.view(np.int8) - 1).reshape(block.shape)
    return laplacian.remove_means(block)


@dataclass(frozen=True)
class Probes:
    laplacian: Laplacian
    colours: Array
    signs: Array  # (replicates, nodes); one replicate if each node has its own colour, which is exact
    blocks_per_replicate: int
    width: int = WIDTH

    @classmethod
    def draw(
        cls, laplacian: Laplacian, n_probes: int, local: bool, rng: np.random.Generator, threads: int
    ) -> "Probes":
        """`local` says that the filter couples few enough nodes for a careful colouring to pay."""
        n = laplacian.n_nodes
        if n <= n_probes:
            return cls(laplacian, np.arange(n), np.ones((1, n), np.int8), -(-n // WIDTH))
        blocks = -(-n_probes // (2 * WIDTH))
        n_colours = blocks * WIDTH
        colours = (np.arange(n) % n_colours).astype(np.int32)
        chunk = n if laplacian.has_hubs else _CHUNK
        ball = min(3 * n_colours // 4, _MAX_BALL)

        def colour(start: int) -> None:
            spread_colours(
                laplacian.indptr, laplacian.indices, start, min(start + chunk, n), n_colours, ball, colours
            )

        if local or n <= _CHUNK:
            list(ordered_map(colour, range(0, n, chunk), threads))
        return cls(laplacian, colours, 2 * rng.integers(0, 2, (2, n), dtype=np.int8) - 1, blocks)

    def in_blocks_of(self, width: int) -> "Probes":
        """The same probes, fewer at a time."""
        return replace(
            self, blocks_per_replicate=self.blocks_per_replicate * self.width // width, width=width
        )

    @property
    def n_blocks(self) -> int:
        return len(self.signs) * self.blocks_per_replicate

    def entries(self, index: int) -> tuple[int, Array, Array]:
        """A block's replicate, and the rows and lanes of its signs."""
        replicate, group = divmod(index, self.blocks_per_replicate)
        lanes = self.colours - group * self.width
        rows = np.flatnonzero((lanes >= 0) & (lanes < self.width))
        return replicate, rows, lanes[rows]

    def block(self, index: int, dtype: DTypeLike) -> Array:
        replicate, rows, lanes = self.entries(index)
        block = new_block(self.laplacian.n_nodes, self.width, dtype)
        block.reshape(-1)[rows * self.width + lanes] = self.signs[replicate][rows]
        return self.laplacian.remove_means(block)

    def total(self, values: Array) -> Array:
        """The trace, from a row of quadratic forms for each probe."""
        return values.sum(axis=0) / len(self.signs)

    def standard_error(self, values: Array) -> Array:
        replicates = values.reshape(len(self.signs), -1, *values.shape[1:])
        return np.sqrt(((replicates[0] - replicates[-1]) ** 2).sum(axis=0)) / 2
