"""The Scanner: everything that can be asked of one fitted graph."""

import os
from dataclasses import replace
from typing import Any

from .._base.checks import Rng, draw_seed, whole
from .._storage.archive import write_archive
from .._storage.schemas import Tree
from .face.global_tests import GlobalTests
from .face.searches import Searches
from .face.views import Views
from .model import Model


class Scanner(GlobalTests, Searches, Views):
    """A graph, fitted. Get one from `fit` or `load`. It never changes, and threads may share it.

    Examples
    --------
    >>> import sparse_gfss as sg
    >>> scanner = sg.fit(sg.torus(10), rho=1.0)
    >>> scanner.n_nodes, scanner.method, scanner.adaptive
    (100, 'dense', False)
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return Scanner, (self._model, self._n_jobs)

    def __repr__(self) -> str:
        rhos = self.rhos
        rho = f"rho from {rhos[0]:.4g} to {rhos[-1]:.4g}" if self.adaptive else f"rho={rhos[0]:.6g}"
        return f"Scanner({self.n_nodes:,} nodes, {rho}, method={self.method!r}: {self._model.reason})"

    def with_probes(self, n_probes: int, *, rng: Rng = None) -> "Scanner":
        """A scanner that has taken this many more probes, and so has a smaller `z_error`.

        Parameters
        ----------
        n_probes : int
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        Scanner
            This one is unchanged. A dense engine is exact, and takes no probes.

        Examples
        --------
        >>> import sparse_gfss as sg
        >>> sg.fit(sg.torus(10)).with_probes(256, rng=0).n_probes
        0
        """
        # Mixing in the count keeps the probes new even if the seed is the fit's own.
        settings = self._settings(whole("n_probes", n_probes), draw_seed(rng) + self.n_probes)
        model = replace(self._model, engine=self._model.engine.with_probes(settings))
        return Scanner(model, self._n_jobs, self._progress)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file for `load`. An earlier file stays whole until the new one is complete.

        Parameters
        ----------
        path : str or path

        Returns
        -------
        None

        Examples
        --------
        >>> import sparse_gfss as sg
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     sg.fit(sg.torus(10)).save(f"{folder}/torus.gfss")
        ...     sg.load(f"{folder}/torus.gfss").n_nodes
        100
        """
        write_archive(path, "scanner", self._model.to_tree())


def model_of(scanner: Scanner) -> Model:
    """For what searches a scanner's graph by itself."""
    return scanner._model


def scanner_tree(scanner: Scanner) -> Tree:
    """For a file that holds a scanner among other things."""
    return scanner._model.to_tree()


def scanner_from_tree(tree: Tree) -> Scanner:
    return Scanner(Model.from_tree(tree))
