"""A scanner's views of a signal and of the null."""

from typing import Unpack

import numpy as np

from ..._base.checks import Array, positive
from ..._base.errors import require
from ..._engines.low_pass import plan_filter
from ..._graph.likes import SignalLike
from ..._inference.results import Spectrum
from ..._inference.spectrum import spectrum_of
from ..filtering import Filter, low_pass
from ..request import Options
from .fitted import FittedGraph


class Views(FittedGraph):
    def filter(self, y: SignalLike, *, rho: float | None = None) -> Array:
        """The paper's low-pass G(y) = sum_i sqrt(f(lambda_i)) (u_i . y) u_i, in the units of y.

        An adaptive scanner filters each signal at its best rho, unless `rho` is given. With populations or
        noise levels from the fit, it is the standardised residuals that are filtered.

        Parameters
        ----------
        y : (n_nodes,) or (n_signals, n_nodes)
            In any form that `score` takes.
        rho : float, optional
            Eigenvalues up to this pass whole.

        Returns
        -------
        ndarray
            One value for each node, or a row of them for each signal.

        References
        ----------
        Sharpnack, Rinaldo and Singh, "Detecting anomalous activity on networks with the graph Fourier scan
        statistic", arXiv:1311.7217.

        Examples
        --------
        >>> import numpy as np, sparse_gfss as sg
        >>> y = np.random.default_rng(0).normal(size=100)
        >>> y[:20] += 3
        >>> smooth = sg.fit(sg.torus(10)).filter(y, rho=0.5)
        >>> bool(smooth.std() < y.std())
        True
        """
        request = self._request({})
        signals = request.signals(y)
        if rho is None and self.adaptive:
            rhos = np.asarray(request.scores(signals).result(self.rhos).rho)
        else:
            rhos = np.full(len(signals), self.rhos[0] if rho is None else positive("rho", rho))
        filtered = low_pass(request, signals, rhos, self._filter_for, self._progress)
        return filtered[0] if signals.single else filtered

    def residuals(self, y: SignalLike, **options: Unpack[Options]) -> Array:
        """What is tested: the values less what the null expects, over each node's noise; NaN at gaps.

        A noise level that all nodes share is not divided out.

        Parameters
        ----------
        y : (n_nodes,) or (n_signals, n_nodes)
            In any form that `score` takes.
        **options
            Those of `score`.

        Returns
        -------
        ndarray
            One value for each node, or a row of them for each signal.

        Examples
        --------
        >>> import sparse_gfss as sg
        >>> sg.fit(sg.binary_tree(1)).residuals([1, 2, 6])
        array([-2., -1.,  3.])
        """
        request = self._request(options)
        signals = request.signals(y)
        residuals = request.residuals(signals)
        return residuals[0] if signals.single else residuals

    def spectrum(self, y: SignalLike, **options: Unpack[Options]) -> Spectrum:
        """How one signal's energy lies over the eigenvalues. Sparse engines give smooth estimates.

        Parameters
        ----------
        y : (n_nodes,)
            One signal, in any form that `score` takes.
        **options
            Those of `score`.

        Returns
        -------
        Spectrum

        Examples
        --------
        >>> import sparse_gfss as sg
        >>> sg.fit(sg.binary_tree(1)).spectrum([0, 1, -1]).eigenvalues
        array([1., 3.])
        """
        residuals = np.atleast_2d(np.nan_to_num(self.residuals(y, **options)))
        require(len(residuals) == 1, f"A spectrum shows one signal; got {len(residuals)}.")
        return spectrum_of(self._model.engine, residuals, self._settings(0, 0))

    def null_density(self, z: Array, rho: float, *, sigma: float | None = None) -> Array:
        """The density of z under Gaussian noise, on a fine grid of z, at the nearest of `rhos`.

        Parameters
        ----------
        z : ndarray
            Evenly spaced and ascending.
        rho : float
        sigma : float, optional
            Give it if the signals were scored with a known noise level.

        Returns
        -------
        ndarray
            Shaped like `z`.

        Examples
        --------
        >>> import numpy as np, sparse_gfss as sg
        >>> z = np.linspace(-5, 10, 301)
        >>> round(float(sg.fit(sg.torus(10)).null_density(z, 1.0).sum() * 0.05), 1)
        1.0
        """
        return self._model.nulls[sigma is None].density(
            int(np.argmin(np.abs(self.rhos - rho))), np.asarray(z)
        )

    def _filter_for(self, rho: float) -> Filter:
        """The last one is kept, since planning it costs more than using it."""
        if (apply := self._filters.get(rho)) is None:
            apply = plan_filter(self._model.engine, rho, self._settings(0, 0))
            self._filters = {rho: apply}
        return apply
