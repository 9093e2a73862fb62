"""A scanner's tests of a whole map."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

from ..._base.checks import Rng, draw_seed, positive, whole
from ..._base.choices import ResamplingName
from ..._base.errors import require, require_choice
from ..._graph.image_signals import dask_rows
from ..._graph.likes import Shaped, SignalLike
from ..._graph.objects import libraries_of
from ..._graph.signals import Signals
from ..._inference.permutation import RESAMPLINGS, permutation_test, run_here
from ..._inference.results import Curve, PaperTest, PermutationResult, Result, as_given
from ..batches import batches
from ..request import Options
from ..resampled import resampled_test
from ..thresholds import threshold_test
from .fitted import FittedGraph

if TYPE_CHECKING:
    from distributed import Client


class GlobalTests(FittedGraph):
    def score(self, y: SignalLike, **options: Unpack[Options]) -> Result:
        """Test one signal, or many.

        The statistic is sum_i f(lambda_i) ((u_i . y)^2 - 1), with f = min(1, rho / lambda), over the
        Laplacian's eigenpairs apart from the constant one.

        Parameters
        ----------
        y : (n_nodes,) or (n_signals, n_nodes)
            An array (memory-mapped, sparse or Dask too), or a pandas object or dict keyed by node id.
            On a grid, also an image or a stack of them, an xarray DataArray or a nibabel image.
        sigma : float or one for each node, optional
            The known noise level. By default each signal is divided by its own standard deviation.
            For counts, 1 means purely Poisson or binomial; by default extra variation is allowed for.
        nan_policy : "raise", "mask" or "omit"
            "mask" passes over gaps. "omit" tests the graph of the observed nodes, at the cost of a fit for
            each pattern of gaps.
        population, expected, trials : one for each node, optional
            The values are counts out of this. Given to `fit` instead, they also weigh the nodes.
        background : "independent" or "correlated"
            "correlated" asks whether a region stands out beyond short-range correlation.
        covariates : (n_nodes, n_covariates), optional
            Regressed out first.
        null : "calibrated", "cumulants", "gaussian", "normal" or "bound"
            "cumulants" skips the safe far tail, and "gaussian" all correction for the values' shape. The
            last two are the paper's.

        Returns
        -------
        Result
            Of floats for one signal, and of arrays for many.

        References
        ----------
        Sharpnack, Rinaldo and Singh, "Detecting anomalous activity on networks with the graph Fourier scan
        statistic", arXiv:1311.7217.

        Examples
        --------
        >>> import numpy as np, sparse_gfss as sg
        >>> y = np.random.default_rng(0).normal(size=100)
        >>> y[:20] += 3
        >>> sg.fit(sg.torus(10)).score(y).pvalue < 0.001
        True
        """
        request = self._request(options)
        if "dask" in libraries_of(y):
            from ..distributed import score_chunks

            return score_chunks(request, dask_rows(y, self.grid))
        signals = request.signals(y)
        scores = request.scores(signals, self._progress)
        scores.warn_if_rough(signals)
        return as_given(scores.result(request.rhos, request.correlated), signals.single, signals.names)

    def curve(self, y: SignalLike, **options: Unpack[Options]) -> Curve:
        """The statistic and z at each of `rhos`.

        Parameters
        ----------
        y : (n_nodes,) or (n_signals, n_nodes)
            In any form that `score` takes.
        **options
            Those of `score`.

        Returns
        -------
        Curve

        Examples
        --------
        >>> import numpy as np, sparse_gfss as sg
        >>> y = np.random.default_rng(0).normal(size=100)
        >>> y[:20] += 3
        >>> sg.fit(sg.torus(10), rho_range=(0.5, 2)).curve(y).rho[[0, -1]]
        array([0.5, 2. ])
        """
        request = self._request(options)
        signals = request.signals(y)
        return request.scores(signals, self._progress).curve(request.rhos, signals.single)

    def stream(self, signals: Iterable[SignalLike] | Shaped, **options: Unpack[Options]) -> Iterator[Result]:
        """Yield each signal's result, in order, in constant memory.

        Signals that arrive together are scored together; none waits for a later one. An iterable
        that is not an array is read on a thread of its own, up to two batches ahead.

        Parameters
        ----------
        signals : iterable of signals, or an (n_signals, n_nodes) array
        **options
            Those of `score`.

        Returns
        -------
        iterator of Result

        Examples
        --------
        >>> import numpy as np, sparse_gfss as sg
        >>> y = np.random.default_rng(0).normal(size=100)
        >>> y[:20] += 3
        >>> [result.pvalue < 0.001 for result in sg.fit(sg.torus(10)).stream([y, -y])]
        [True, True]
        """
        request = self._request(options)

        def results() -> Iterator[Result]:
            first = 0
            warned = False
            for rows in batches(signals, self._model.nodes, request.allows_gaps, request.threads):
                batch = Signals(rows, False, first=first)
                scores = request.scores(batch)
                warned = warned or scores.warn_if_rough(batch)  # once, for a stream may never end
                result = scores.result(request.rhos, request.correlated)
                columns = {name: column.tolist() for name, column in vars(result).items()}
                for cells in zip(*columns.values(), strict=True):
                    yield type(result)(**dict(zip(columns, cells, strict=True)))
                first += len(rows)

        return results()

    def permutation_test(
        self,
        y: SignalLike,
        n_resamples: int = 999,
        *,
        rng: Rng = None,
        stop_after: int | None = None,
        client: "Client | None" = None,
        resampling: ResamplingName = "model",
        **options: Unpack[Options],
    ) -> PermutationResult:
        """Test against resamples: shuffles of measured values, or counts drawn from their model.

        Parameters
        ----------
        y : (n_nodes,) or (n_signals, n_nodes)
            In any form that `score` takes.
        n_resamples : int
        rng : int or numpy.random.Generator, optional
        stop_after : int, optional
            Stop once this many resamples reach the signal's statistic. The p-value stays valid.
        client : distributed.Client, optional
            Spread the resamples over its workers. A Dask array uses the active client.
        resampling : "model" or "shuffle"
            "shuffle" shuffles the residuals of counts too, on a scanner fitted without populations.
        **options
            Those of `score`.

        Returns
        -------
        PermutationResult

        Examples
        --------
        >>> import numpy as np, sparse_gfss as sg
        >>> y = np.random.default_rng(0).normal(size=100)
        >>> y[:20] += 3
        >>> sg.fit(sg.torus(10)).permutation_test(y, 99, rng=0).pvalue
        0.01
        """
        require_choice("resampling", resampling, RESAMPLINGS)
        require(
            resampling == "model" or self.weighting is None,
            f"Nodes weighed by {self.weighting} cannot swap values. Use resampling='model', or fit without "
            "it.",
        )
        require(
            options.get("background") != "correlated",
            "Resamples are independent, so they cannot test against a correlated background. Use score.",
        )
        request = self._request(options)
        seed = draw_seed(rng)
        n_resamples = whole("n_resamples", n_resamples)
        stop_after = None if stop_after is None else whole("stop_after", stop_after)
        run: Any = run_here
        if client is not None or "dask" in libraries_of(y):
            from ..distributed import cluster_runner

            run = cluster_runner(client) or run_here
        test = partial(
            permutation_test, n_resamples=n_resamples, stop_after=stop_after, run=run, progress=self._progress
        )
        return resampled_test(request, request.signals(y), test, seed=seed, shuffled=resampling == "shuffle")

    def paper_test(self, y: SignalLike, alpha: float = 0.05, *, sigma: float | None = None) -> PaperTest:
        """The paper's adaptive test, with its very conservative threshold.

        The dense engine searches every rho > 0 exactly; the others search `rhos`.

        Parameters
        ----------
        y : (n_nodes,) or (n_signals, n_nodes)
            In any form that `score` takes.
        alpha : float
            A bound on the false-alarm rate.
        sigma : float, optional
            The known noise level. By default, each signal's own standard deviation.

        Returns
        -------
        PaperTest

        References
        ----------
        Sharpnack, Rinaldo and Singh, "Detecting anomalous activity on networks with the graph Fourier scan
        statistic", arXiv:1311.7217.

        Examples
        --------
        >>> import numpy as np, sparse_gfss as sg
        >>> y = np.random.default_rng(0).normal(size=100)
        >>> y[:20] += 3
        >>> sg.fit(sg.torus(10)).paper_test(y, sigma=1).reject
        True
        """
        request = self._request({"sigma": None if sigma is None else positive("sigma", sigma)})
        alpha = positive("alpha", alpha, 1)
        return threshold_test(request, request.signals(y), alpha)
