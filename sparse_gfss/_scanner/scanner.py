"""The Scanner: everything that can be asked of one fitted graph."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal, Unpack

import numpy as np

from .._base.checks import Array, Rng, draw_seed, positive, whole
from .._base.errors import require, require_choice
from .._base.machine import available_memory, core_count
from .._base.progress import Progress, silent
from .._clusters.explanation import DIRECTIONS
from .._clusters.significance import Budget
from .._comparison.result import Comparison
from .._engines.low_pass import plan_filter
from .._engines.protocol import Settings
from .._graph.graph import Graph
from .._graph.grid import Grid
from .._graph.image_signals import dask_rows
from .._graph.objects import libraries_of
from .._graph.signals import Signals, Values
from .._inference.cluster_list import Clusters
from .._inference.permutation import RESAMPLINGS, permutation_test, run_here
from .._inference.results import Curve, PaperTest, PermutationResult, Result, Spectrum, as_given
from .._inference.spectrum import spectrum_of
from .._storage.archive import write_archive
from .._storage.schemas import Tree
from .batches import batches
from .comparing import Comparer, usual_resamples
from .each import SEARCHES, BlockLocator, locate_each, told
from .filtering import Filter, low_pass
from .in_time import Timing, locate_in_time
from .locating import Query
from .model import Model
from .request import Options, Request
from .resampled import resampled_test
from .subjects import study_of
from .table_noise import taken_by_cell
from .thresholds import threshold_test

if TYPE_CHECKING:
    from distributed import Client

_MANY_RESAMPLES_UP_TO = 20_000  # nodes


class Scanner:
    """A graph, fitted. Get one from `fit` or `load`. It never changes, and threads may share it."""

    def __init__(self, model: Model, n_jobs: int | None = None, progress: Progress = silent) -> None:
        self._model, self._n_jobs, self._progress = model, n_jobs, progress
        self._submodels: dict[bytes, Model] = {}
        self._filters: dict[float, Filter] = {}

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

    @property
    def n_edges(self) -> int:
        return len(self._model.engine.laplacian.indices) // 2

    @property
    def coordinates(self) -> Array | None:
        return self._model.coordinates

    @property
    def grid(self) -> Grid | None:
        """The cells behind the nodes, if the graph was made from a grid."""
        return self._model.grid

    @property
    def tol(self) -> float:
        return self._model.tol

    @property
    def reason(self) -> str:
        """Why this engine was chosen."""
        return self._model.reason

    @property
    def weighting(self) -> str | None:
        """What weighs the nodes: "population", "expected", "trials" or "sigma"; None if nothing does."""
        return None if self._model.weighting is None else self._model.weighting.kind

    @cached_property
    def n_jobs(self) -> int:
        return self._n_jobs or core_count()

    def __repr__(self) -> str:
        rhos = self.rhos
        rho = f"rho from {rhos[0]:.4g} to {rhos[-1]:.4g}" if self.adaptive else f"rho={rhos[0]:.6g}"
        return f"Scanner({self.n_nodes:,} nodes, {rho}, method={self.method!r}: {self._model.reason})"

    def score(self, y: Values, **options: Unpack[Options]) -> Result:
        """Test one signal, or many.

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
        """
        request = self._request(options)
        if "dask" in libraries_of(y):
            from .distributed import score_chunks

            return score_chunks(request, dask_rows(y, self.grid))
        signals = request.signals(y)
        scores = request.scores(signals, self._progress)
        scores.warn_if_rough(signals)
        return as_given(scores.result(request.rhos, request.correlated), signals.single, signals.names)

    def curve(self, y: Values, **options: Unpack[Options]) -> Curve:
        """The statistic and z at each of `rhos`."""
        request = self._request(options)
        signals = request.signals(y)
        return request.scores(signals, self._progress).curve(request.rhos, signals.single)

    def stream(self, signals: Iterable[Any], **options: Unpack[Options]) -> Iterator[Result]:
        """Yield each signal's result, in order, in constant memory.

        Signals that arrive together are scored together; none waits for a later one. An iterable
        that is not an array is read on a thread of its own, up to two batches ahead.
        """
        request = self._request(options)

        def results() -> Iterator[Result]:
            first, warned = 0, False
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

    def filter(self, y: Values, *, rho: float | None = None) -> Array:
        """The paper's low-pass G(y) = sum_i sqrt(f(lambda_i)) (u_i . y) u_i, in the units of y.

        An adaptive scanner filters each signal at its best rho, unless `rho` is given. With populations or
        noise levels from the fit, it is the standardised residuals that are filtered.
        """
        request = self._request({})
        signals = request.signals(y)
        if rho is None and self.adaptive:
            rhos = request.scores(signals).result(self.rhos).rho
        else:
            rhos = np.full(len(signals), self.rhos[0] if rho is None else positive("rho", rho))
        filtered = low_pass(request, signals, rhos, self._filter_for, self._progress)
        return filtered[0] if signals.single else filtered

    def permutation_test(
        self,
        y: Values,
        n_resamples: int = 999,
        *,
        rng: Rng = None,
        stop_after: int | None = None,
        client: Any = None,
        resampling: str = "model",
        **options: Unpack[Options],
    ) -> PermutationResult:
        """Test against resamples: shuffles of measured values, or counts drawn from their model.

        Parameters
        ----------
        stop_after : int, optional
            Stop once this many resamples reach the signal's statistic. The p-value stays valid.
        client : distributed.Client, optional
            Spread the resamples over its workers. A Dask array uses the active client.
        resampling : "model" or "shuffle"
            "shuffle" shuffles the residuals of counts too, on a scanner fitted without populations.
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
        request, seed = self._request(options), draw_seed(rng)
        n_resamples = whole("n_resamples", n_resamples)
        stop_after = None if stop_after is None else whole("stop_after", stop_after)
        run: Any = run_here
        if client is not None or "dask" in libraries_of(y):
            from .distributed import cluster_runner

            run = cluster_runner(client) or run_here
        test = partial(
            permutation_test, n_resamples=n_resamples, stop_after=stop_after, run=run, progress=self._progress
        )
        return resampled_test(request, request.signals(y), test, seed=seed, shuffled=resampling == "shuffle")

    def locate(
        self,
        y: Values,
        *,
        rng: Rng = None,
        n_resamples: int | None = None,
        max_clusters: int = 5,
        direction: str = "both",
        max_share: float = 0.5,
        search: str = "likelihood",
        **options: Unpack[Options],
    ) -> Clusters:
        """Find where one signal stands out: connected clusters that do not overlap, strongest first.

        Each is judged against the background of the nodes in no significant cluster. The list ends at
        `max_clusters`, or at the first cluster with a p-value above 0.5.

        Parameters
        ----------
        n_resamples : int, optional
            Draws behind the p-values: 999 up to 20,000 nodes and 199 above, by default. With 0 the
            regions are only found, and every p-value is 1.
        direction : "both", "raised" or "lowered"
        max_share : float
            The most that one cluster may hold of the population, or of the nodes.
        search : "likelihood" or "level-sets"
            "level-sets" searches the residuals' level sets alone, against shuffles of them.
        """
        query = self._query(rng, n_resamples, max_clusters, direction, max_share)
        job = self._block_locator(query, search, options)
        signals = job.request.signals(y)
        require(len(signals) == 1, f"locate takes one signal; got {len(signals)}. Use locate_each.")
        return told(job(signals, query.budget.threads)[0])

    def locate_each(
        self,
        signals: Values | Iterable[Values],
        *,
        rng: Rng = None,
        n_resamples: int | None = None,
        max_clusters: int = 5,
        direction: str = "both",
        max_share: float = 0.5,
        search: str = "likelihood",
        client: Any = None,
        **options: Unpack[Options],
    ) -> Iterator[Clusters]:
        """Yield what `locate` gives for each signal, in order, in constant memory.

        Plain measurements share one set of draws and are searched 16 at a time. So do counts with one
        total and no extra variation. Other signals need draws of their own. The other options are those of
        `locate`.

        Parameters
        ----------
        signals : (n_signals, n_nodes) array, or an iterable of signals
        client : distributed.Client, optional
            Spread the signals over its workers.

        Returns
        -------
        iterator of list of Cluster

        Examples
        --------
        >>> import sparse_gfss as sg
        >>> y = np.random.default_rng(0).normal(size=(3, 400))
        >>> y[1, :60] += 3
        >>> [found[0].pvalue < 0.01 for found in sg.fit(sg.torus(20)).locate_each(y, rng=0)]
        [False, True, False]
        """
        query = self._query(rng, n_resamples, max_clusters, direction, max_share)
        return locate_each(self._block_locator(query, search, options), signals, client)

    def locate_in_time(
        self,
        table: Values,
        *,
        prospective: bool = False,
        min_duration: int = 1,
        max_duration: int | None = None,
        adjust: str | None = None,
        period: int | None = None,
        rng: Rng = None,
        n_resamples: int | None = None,
        max_clusters: int = 5,
        direction: str = "both",
        max_share: float = 0.5,
        **options: Unpack[Options],
    ) -> Clusters:
        """Find connected regions that stand out over an interval. The options are those of `locate`.

        Parameters
        ----------
        table : (n_steps, n_nodes)
            Populations, expected counts, trials and noise levels are one for each node, or shaped like it.
            `expected="margins"` is the space-time permutation model, which needs only cases.
        prospective : bool
            Look only for clusters that last to the final step.
        min_duration, max_duration : int, optional
            Of a cluster, in steps. By default, from one step to half of them.
        adjust : "time", "place" or "both", optional
            Gives each step its own level, as a trend or a season needs, or each place its own, so that only
            a change is a cluster. A place's measurements then also keep their own spread, their
            memory, and their correlation with its neighbours'.
        period : int, optional
            Gives each place its own level at each phase of this many steps, such as 7 for days of the week.
        """
        common: Any = dict(options)
        given = taken_by_cell(common)
        query = self._query(rng, n_resamples, max_clusters, direction, max_share)
        timing = Timing(prospective, min_duration, max_duration, adjust, period)
        return locate_in_time(self._request(common), table, given, query, timing)

    def compare(
        self,
        a: Values,
        b: Values | None = None,
        *,
        paired: bool = False,
        against: Values | None = None,
        covariates: Values | None = None,
        blocks: Values | None = None,
        direction: Literal["both", "raised", "lowered"] = "both",
        max_clusters: int = 5,
        n_resamples: int | None = None,
        rng: Rng = None,
        client: "Client | None" = None,
    ) -> Comparison:
        """Test many maps for a difference anywhere, and find where it is.

        The subjects' signs or labels are resampled, so the test holds under any correlation between nodes.

        Parameters
        ----------
        a : (n_subjects, n_nodes)
            Maps in any form that `score` takes, with NaN at gaps. Alone, their mean is tested against zero.
        b : (n_subjects, n_nodes), optional
            A second group. If either group is one map, the other is its reference.
        paired : bool
            Whether `a` and `b` are the same subjects, so that their differences are tested.
        against : one number for each subject, optional
            Test whether the maps vary with it.
        covariates : (n_subjects,) or (n_subjects, n_covariates), optional
            Numbers or categories to adjust for. With two groups, the rows of `a` come first. A pandas object
            is matched to named maps by its index, as are `against` and `blocks`.
        blocks : one label for each subject, optional
            Labels move only within a block. In one sample, or in pairs, a block's signs flip together.
        direction : "both", "raised" or "lowered"
        max_clusters : int
        n_resamples : int, optional
            If there are no more labellings than this, all are tried. By default all are tried up to 4,096,
            and otherwise 999.
        rng : int or numpy.random.Generator, optional
        client : distributed.Client, optional
            Spread the resamples over its workers.

        Returns
        -------
        Comparison

        Examples
        --------
        >>> import numpy as np, sparse_gfss as sg
        >>> patients, controls = np.random.default_rng(0).normal(size=(2, 12, 400))
        >>> patients[:, :60] += 1.5
        >>> found = sg.fit(sg.torus(20)).compare(patients, controls, rng=0)
        >>> found.pvalue, found.clusters[0].direction
        (0.001, 'raised')
        """
        require_choice("direction", direction, tuple(DIRECTIONS))
        max_clusters = whole("max_clusters", max_clusters)
        maps, study = study_of(self._model.nodes, a, b, paired, against, covariates, blocks)
        n_resamples = usual_resamples(study) if n_resamples is None else whole("n_resamples", n_resamples)
        budget = Budget(n_resamples, draw_seed(rng), self.n_jobs, self._progress)
        comparer = Comparer(self._model, budget, client)
        return comparer.compare(maps, study, sum(DIRECTIONS[direction]), max_clusters)

    def residuals(self, y: Values, **options: Unpack[Options]) -> Array:
        """What is tested: the values less what the null expects, over each node's noise; NaN at gaps."""
        request = self._request(options)
        signals = request.signals(y)
        residuals = request.residuals(signals)
        return residuals[0] if signals.single else residuals

    def spectrum(self, y: Values, **options: Unpack[Options]) -> Spectrum:
        """How one signal's energy lies over the eigenvalues. Sparse engines give smooth estimates."""
        residuals = np.atleast_2d(np.nan_to_num(self.residuals(y, **options)))
        require(len(residuals) == 1, f"A spectrum shows one signal; got {len(residuals)}.")
        return spectrum_of(self._model.engine, residuals, self._settings(0, 0))

    def null_density(self, z: Array, rho: float, *, sigma: float | None = None) -> Array:
        """The density of z under Gaussian noise, on a fine grid of z, at the nearest of `rhos`."""
        return self._model.nulls[sigma is None].density(
            int(np.argmin(np.abs(self.rhos - rho))), np.asarray(z)
        )

    def paper_test(self, y: Values, alpha: float = 0.05, *, sigma: float | None = None) -> PaperTest:
        """The paper's adaptive test, with its very conservative threshold.

        The dense engine searches every rho > 0 exactly; the others search `rhos`.
        """
        request = self._request({"sigma": None if sigma is None else positive("sigma", sigma)})
        alpha = positive("alpha", alpha, 1)
        return threshold_test(request, request.signals(y), alpha)

    def with_probes(self, n_probes: int, *, rng: Rng = None) -> "Scanner":
        """A scanner that has taken this many more probes, and so has a smaller `z_error`."""
        # Mixing in the count keeps the probes new even if the seed is the fit's own.
        settings = self._settings(whole("n_probes", n_probes), draw_seed(rng) + self.n_probes)
        model = replace(self._model, engine=self._model.engine.with_probes(settings))
        return Scanner(model, self._n_jobs, self._progress)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file for `load`. An earlier file stays whole until the new one is complete."""
        write_archive(path, "scanner", self._model.to_tree())

    def _filter_for(self, rho: float) -> Filter:
        """The last one is kept, since planning it costs more than using it."""
        if (apply := self._filters.get(rho)) is None:
            apply = plan_filter(self._model.engine, rho, self._settings(0, 0))
            self._filters = {rho: apply}
        return apply

    def _per_rho(self, values: Array) -> Any:
        return values.copy() if self.adaptive else float(values[0])

    def _settings(self, n_probes: int, seed: int) -> Settings:
        return Settings(self._model.tol, n_probes, seed, self.n_jobs, available_memory(), self._progress)

    def _request(self, options: Options) -> Request:
        return Request.of(self._model, self.n_jobs, self._submodels, options)

    def _block_locator(self, query: Query, search: str, options: Options) -> BlockLocator:
        require_choice("search", search, SEARCHES)
        request = self._request(options)
        require(
            search == "likelihood" or (query.max_share == 0.5 and not request.correlated),
            "search='level-sets' takes neither max_share nor a correlated background.",
        )
        return BlockLocator(request, query, search == "level-sets")

    def _query(
        self, rng: Rng, n_resamples: int | None, max_clusters: int, direction: str, max_share: float
    ) -> Query:
        require_choice("direction", direction, tuple(DIRECTIONS))
        default = 999 if self.n_nodes <= _MANY_RESAMPLES_UP_TO else 199
        n_resamples = default if n_resamples is None else whole("n_resamples", n_resamples, 0)
        budget = Budget(n_resamples, draw_seed(rng), self.n_jobs, self._progress)
        share = positive("max_share", max_share, np.nextafter(1, 2))
        return Query(DIRECTIONS[direction], whole("max_clusters", max_clusters), share, budget)


def model_of(scanner: Scanner) -> Model:
    """For what searches a scanner's graph by itself."""
    return scanner._model


def scanner_tree(scanner: Scanner) -> Tree:
    """For a file that holds a scanner among other things."""
    return scanner._model.to_tree()


def scanner_from_tree(tree: Tree) -> Scanner:
    return Scanner(Model.from_tree(tree))
