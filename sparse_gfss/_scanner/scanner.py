"""The Scanner: everything that can be asked of one fitted graph."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import fields, replace
from typing import Any, TypedDict, Unpack

import numpy as np

from .._base.checks import Array, draw_seed, positive, whole
from .._base.errors import require, require_choice
from .._base.machine import available_memory, core_count
from .._base.progress import Progress, silent
from .._clusters.shuffled import DIRECTIONS, Locator
from .._engines.planner import plan_filter
from .._engines.protocol import Settings
from .._graph.centring import centre
from .._graph.graph import Graph
from .._graph.objects import libraries_of
from .._graph.signals import Signals
from .._inference import paper
from .._inference.energies import over_blocks
from .._inference.permutation import permutation_test, run_here
from .._inference.results import Cluster, Curve, PaperTest, PermutationResult, Result
from .._kernels.blocks import block_width
from .._storage.archive import write_archive
from .batches import batches
from .model import Model
from .request import Request


class Options(TypedDict, total=False):
    """How the values were measured. `Scanner.score` describes each."""

    sigma: Any
    nan_policy: str
    population: Any
    expected: Any
    covariates: Any
    null: str


class Scanner:
    """A graph, fitted. Get one from `fit` or `load`. It never changes, and threads may share it."""

    def __init__(self, model: Model, n_jobs: int | None = None, progress: Progress = silent) -> None:
        self._model, self._n_jobs, self._progress = model, n_jobs, progress
        self._submodels: dict[bytes, Model] = {}
        self._filters: dict[float, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Scanner, (self._model, self._n_jobs)

    @property
    def method(self) -> str:
        """The engine in use."""
        return self._model.method

    @property
    def adaptive(self) -> bool:
        """Whether it searches over rho."""
        return self._model.adaptive

    @property
    def rho(self) -> float | None:
        """The cut sparsity, or None if the scanner is adaptive."""
        return None if self.adaptive else float(self.rhos[0])

    @property
    def rhos(self) -> Array:
        """The values of rho that it searches, or the one that it uses."""
        return self._model.engine.summary.rhos.copy()

    @property
    def trace(self) -> Any:
        """The sum of f over the spectrum; an array over `rhos` if adaptive."""
        return self._per_rho(self._model.engine.summary.trace)

    @property
    def null_sd(self) -> Any:
        """sqrt(2 sum f^2); an array over `rhos` if adaptive."""
        return self._per_rho(self._model.engine.summary.null_sd)

    @property
    def n_probes(self) -> int:
        """The Monte Carlo probes taken so far; 0 for the dense engine."""
        return self._model.engine.summary.n_probes

    @property
    def n_nodes(self) -> int:
        return len(self._model.ids)

    @property
    def ids(self) -> Array:
        """The nodes' ids, in the order that arrays of values follow."""
        return self._model.ids

    @property
    def graph(self) -> Graph:
        return self._model.graph

    def __repr__(self) -> str:
        rhos = self.rhos
        rho = f"rho from {rhos[0]:.4g} to {rhos[-1]:.4g}" if self.adaptive else f"rho={rhos[0]:.6g}"
        return f"Scanner({self.n_nodes:,} nodes, {rho}, method={self.method!r}: {self._model.reason})"

    def score(self, y: Any, **options: Unpack[Options]) -> Result:
        """Test one signal, or many.

        Parameters
        ----------
        y : (n_nodes,) or (n_signals, n_nodes)
            An array (memory-mapped, sparse or Dask too), or a pandas object or dict keyed by node id.
        sigma : float or one for each node, optional
            The known noise level. By default each signal is divided by its own standard deviation.
        nan_policy : "raise" or "omit"
            "omit" tests the graph of the observed nodes, at the cost of a fit for each pattern of gaps.
        population, expected : one for each node, optional
            The values are counts, proportional to this under the null.
        covariates : (n_nodes, n_covariates), optional
            Regressed out first.
        null : "calibrated", "gaussian", "normal" or "bound"
            "gaussian" skips the correction for the values' shape. The last two are the paper's.
        """
        request = self._request(options)
        if "dask" in libraries_of(y):
            from .distributed import score_chunks

            return score_chunks(request, y)
        signals = request.signals(y)
        scores = request.scores(signals, self._progress)
        scores.warn_if_wild(signals)
        return scores.result(self.rhos)._shaped(signals.single, signals.names)

    def curve(self, y: Any, **options: Unpack[Options]) -> Curve:
        """The statistic and z at each of `rhos`."""
        request = self._request(options)
        signals = request.signals(y)
        return request.scores(signals, self._progress).curve(self.rhos, signals.single)

    def stream(self, signals: Iterable[Any], **options: Unpack[Options]) -> Iterator[Result]:
        """Yield each signal's result, in order, in constant memory.

        Signals that arrive together are scored together; none waits for a later one. An iterable
        that is not an array is read on a thread of its own, up to two batches ahead.
        """
        request = self._request(options)

        def results() -> Iterator[Result]:
            first, warned = 0, False
            for rows in batches(signals, self._model.nodes, request.omit, request.threads):
                batch = Signals(rows, False, first=first)
                scores = request.scores(batch)
                warned = warned or scores.warn_if_wild(batch)  # once, for a stream may never end
                result = scores.result(self.rhos)
                yield from map(Result, *(getattr(result, item.name).tolist() for item in fields(Result)))
                first += len(rows)

        return results()

    def filter(self, y: Any, *, rho: float | None = None) -> Array:
        """The paper's low-pass G(y) = sum_i sqrt(f(lambda_i)) (u_i . y) u_i, in the units of y.

        An adaptive scanner filters each signal at its best rho, unless `rho` is given.
        """
        request = self._request({})
        signals, engine = request.signals(y), self._model.engine
        if rho is None and self.adaptive:
            rhos = request.scores(signals).result(self.rhos).rho
        else:
            rhos = np.full(len(signals), self.rhos[0] if rho is None else positive("rho", rho))
        filtered = np.empty((len(signals), self.n_nodes))
        for value in np.unique(rhos):
            if (apply := self._filters.get(value)) is None:
                apply = plan_filter(engine, value, self._settings(0, 0))
                self._filters = {value: apply}
            chosen = np.flatnonzero(rhos == value)

            def work(start: int, stop: int, threads: int, chosen: Array = chosen, apply: Any = apply) -> None:
                rows = np.array([request.one(signals, index)[1] for index in chosen[start:stop]])
                centred = centre(engine.laplacian, rows, block_width(self.n_nodes, len(rows)), engine.dtype)
                smooth = apply(centred.block, threads) + centred.zero_part[engine.laplacian.labels]
                smooth /= np.where(centred.scale > 0, centred.scale, 1)
                filtered[chosen[start:stop]] = smooth[engine.laplacian.position, : len(rows)].T

            list(over_blocks(engine, len(chosen), work, request.threads, self._progress, "filter"))
        return filtered[0] if signals.single else filtered

    def permutation_test(
        self,
        y: Any,
        n_resamples: int = 999,
        *,
        rng: Any = None,
        stop_after: int | None = None,
        client: Any = None,
        **options: Unpack[Options],
    ) -> PermutationResult:
        """Test by shuffling the values over the nodes, which assumes no shape for the noise.

        Parameters
        ----------
        stop_after : int, optional
            Stop once this many resamples reach the signal's statistic. The p-value stays valid.
        client : distributed.Client, optional
            Spread the resamples over its workers. A Dask array uses the active client.
        """
        request, seed = self._request(options), draw_seed(rng)
        n_resamples = whole("n_resamples", n_resamples)
        stop_after = None if stop_after is None else whole("stop_after", stop_after)
        run: Any = run_here
        if client is not None or "dask" in libraries_of(y):
            from .distributed import cluster_runner

            run = cluster_runner(client) or run_here
        signals, results = request.signals(y), []
        for index in range(len(signals)):
            narrowed, row, _ = request.one(signals, index)
            results.append(
                permutation_test(narrowed.scorer, row, n_resamples, seed, stop_after, run, self._progress)
            )
        columns = (
            np.array([getattr(result, item.name) for result in results]) for item in fields(PermutationResult)
        )
        return PermutationResult(*columns)._shaped(signals.single, signals.names)

    def locate(
        self,
        y: Any,
        *,
        rng: Any = None,
        n_resamples: int | None = None,
        max_clusters: int = 5,
        direction: str = "both",
        **options: Unpack[Options],
    ) -> list[Cluster]:
        """Find where one signal stands out: connected clusters that do not overlap, strongest first.

        The list ends at `max_clusters`, or at the first cluster with a p-value above 0.5.

        Parameters
        ----------
        n_resamples : int, optional
            Shuffles behind the p-values: 999 up to 20,000 nodes and 199 above, by default.
        direction : "both", "raised" or "lowered"
        """
        require_choice("direction", direction, tuple(DIRECTIONS))
        request = self._request(options)
        signals = request.signals(y)
        require(len(signals) == 1, f"locate takes one signal; got {len(signals)}. Call it for each.")
        default = 999 if self.n_nodes <= 20_000 else 199
        n_resamples = default if n_resamples is None else whole("n_resamples", n_resamples)
        request, row, positions = request.one(signals, 0)
        model = request.model
        locator = Locator(
            model.graph, model.engine.laplacian, model.pyramid, request.measurements, DIRECTIONS[direction]
        )
        clusters = locator.clusters(
            row,
            whole("max_clusters", max_clusters),
            n_resamples,
            draw_seed(rng),
            request.threads,
            self._progress,
        )
        return [replace(cluster, indices=positions[cluster.indices]) for cluster in clusters]

    def paper_test(self, y: Any, alpha: float = 0.05, *, sigma: float | None = None) -> PaperTest:
        """The paper's adaptive test, with its very conservative threshold.

        The dense engine searches every rho > 0 exactly; the others search `rhos`.
        """
        request, alpha = (
            self._request({"sigma": None if sigma is None else positive("sigma", sigma)}),
            positive("alpha", alpha, 1),
        )
        signals, engine = request.signals(y), self._model.engine
        if (spectrum := engine.full_spectrum) is None:
            bar = paper.threshold(engine.summary.null_sd**2 / 2, self.n_nodes, alpha)
            curves: Iterable[Any] = (
                (statistic, bar, self.rhos) for statistic in request.scores(signals).statistic
            )
        else:
            rows = (request.one(signals, index)[1] for index in range(len(signals)))
            curves = (paper.over_all_knots(engine, *spectrum, row, sigma, alpha) for row in rows)
        best = (
            np.array([np.array(curve)[:, np.argmax(curve[0] - curve[1])] for curve in curves])
            .reshape(-1, 3)
            .T
        )
        columns = (best[0] > best[1], *best)
        return PaperTest(*(column[0].item() if signals.single else column for column in columns))

    def with_probes(self, n_probes: int, *, rng: Any = None) -> "Scanner":
        """A scanner that has taken this many more probes, and so has a smaller `z_error`."""
        # Mixing in the count keeps the probes new even if the seed is the fit's own.
        settings = self._settings(whole("n_probes", n_probes), draw_seed(rng) + self.n_probes)
        model = replace(self._model, engine=self._model.engine.with_probes(settings))
        return Scanner(model, self._n_jobs, self._progress)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file for `load`. An earlier file stays whole until the new one is complete."""
        write_archive(path, "scanner", self._model.to_tree())

    def _per_rho(self, values: Array) -> Any:
        return values.copy() if self.adaptive else float(values[0])

    def _settings(self, n_probes: int, seed: int) -> Settings:
        return Settings(
            self._model.tol, n_probes, seed, self._n_jobs or core_count(), available_memory(), self._progress
        )

    def _request(self, options: Options) -> Request:
        if unknown := options.keys() - Options.__annotations__.keys():
            raise TypeError(
                f"Unexpected option {min(unknown)!r}; the options are {', '.join(Options.__annotations__)}."
            )
        return Request.of(self._model, self._n_jobs or core_count(), self._submodels, **options)
