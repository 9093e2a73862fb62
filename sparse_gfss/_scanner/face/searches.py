"""A scanner's searches for clusters: in a map, in time and across subjects."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from ..._base.checks import Rng, draw_seed, positive, whole
from ..._base.choices import Adjustment, Directions, SearchName
from ..._base.errors import require, require_choice
from ..._clusters.explanation import DIRECTIONS
from ..._clusters.significance import Budget
from ..._comparison.result import Comparison
from ..._graph.likes import SignalLike
from ..._inference.cluster_list import Clusters
from ..comparing import Comparer, usual_resamples
from ..each import SEARCHES, BlockLocator, locate_each, told
from ..in_time import Timing, locate_in_time
from ..locating import Query
from ..request import Options
from ..subjects import study_of
from ..table_noise import taken_by_cell
from .fitted import FittedGraph

if TYPE_CHECKING:
    from distributed import Client


_MANY_RESAMPLES_UP_TO = 20_000  # nodes


class Searches(FittedGraph):
    def locate(
        self,
        y: SignalLike,
        *,
        rng: Rng = None,
        n_resamples: int | None = None,
        max_clusters: int = 5,
        direction: Directions = "both",
        max_share: float = 0.5,
        search: SearchName = "likelihood",
        **options: Unpack[Options],
    ) -> Clusters:
        """Find where one signal stands out: connected clusters that do not overlap, strongest first.

        Each is judged against the background of the nodes in no significant cluster. The list ends at
        `max_clusters`, or at the first cluster with a p-value above 0.5.

        Parameters
        ----------
        y : (n_nodes,)
            One signal, in any form that `score` takes.
        rng : int or numpy.random.Generator, optional
        n_resamples : int, optional
            Draws behind the p-values: 999 up to 20,000 nodes and 199 above, by default. With 0 the
            regions are only found, and every p-value is 1.
        direction : "both", "raised" or "lowered"
        max_share : float
            The most that one cluster may hold of the population, or of the nodes.
        search : "likelihood" or "level-sets"
            "level-sets" searches the residuals' level sets alone, against shuffles of them.
        max_clusters : int
        **options
            Those of `score`.

        Returns
        -------
        Clusters
            A list of `Cluster`.

        Examples
        --------
        >>> import numpy as np, sparse_gfss as sg
        >>> y = np.random.default_rng(0).normal(size=100)
        >>> y[:20] += 9
        >>> top = sg.fit(sg.torus(10)).locate(y, rng=0, n_resamples=99)[0]
        >>> top.direction, top.size
        ('raised', 20)
        """
        query = self._query(rng, n_resamples, max_clusters, direction, max_share)
        job = self._block_locator(query, search, options)
        signals = job.request.signals(y)
        require(len(signals) == 1, f"locate takes one signal; got {len(signals)}. Use locate_each.")
        return told(job(signals, query.budget.threads)[0])

    def locate_each(
        self,
        signals: SignalLike | Iterable[SignalLike],
        *,
        rng: Rng = None,
        n_resamples: int | None = None,
        max_clusters: int = 5,
        direction: Directions = "both",
        max_share: float = 0.5,
        search: SearchName = "likelihood",
        client: "Client | None" = None,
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
        rng, n_resamples, max_clusters, direction, max_share, search
            As in `locate`.
        **options
            Those of `score`.

        Returns
        -------
        iterator of Clusters

        Examples
        --------
        >>> import numpy as np, sparse_gfss as sg
        >>> y = np.random.default_rng(0).normal(size=(2, 100))
        >>> y[1, :20] += 3
        >>> [found[0].pvalue <= 0.01 for found in sg.fit(sg.torus(10)).locate_each(y, rng=0, n_resamples=99)]
        [False, True]
        """
        query = self._query(rng, n_resamples, max_clusters, direction, max_share)
        return locate_each(self._block_locator(query, search, options), signals, client)

    def locate_in_time(
        self,
        table: SignalLike,
        *,
        prospective: bool = False,
        min_duration: int = 1,
        max_duration: int | None = None,
        adjust: Adjustment | None = None,
        period: int | None = None,
        rng: Rng = None,
        n_resamples: int | None = None,
        max_clusters: int = 5,
        direction: Directions = "both",
        max_share: float = 0.5,
        **options: Unpack[Options],
    ) -> Clusters:
        """Find connected regions that stand out over an interval.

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
        rng, n_resamples, max_clusters, direction, max_share
            As in `locate`.
        **options
            Those of `score`.

        Returns
        -------
        Clusters
            Each has the rows at which it starts and ends, as `first` and `last`.

        Examples
        --------
        >>> import numpy as np, sparse_gfss as sg
        >>> table = np.random.default_rng(0).normal(size=(8, 100))
        >>> table[3:6, :20] += 5
        >>> top = sg.fit(sg.torus(10)).locate_in_time(table, rng=0, n_resamples=19)[0]
        >>> top.size, top.first, top.last
        (20, 3, 5)
        """
        common: Any = dict(options)
        given = taken_by_cell(common)
        query = self._query(rng, n_resamples, max_clusters, direction, max_share)
        timing = Timing(prospective, min_duration, max_duration, adjust, period)
        return locate_in_time(self._request(common), table, given, query, timing)

    def compare(
        self,
        a: SignalLike,
        b: SignalLike | None = None,
        *,
        paired: bool = False,
        against: SignalLike | None = None,
        covariates: SignalLike | None = None,
        blocks: SignalLike | None = None,
        direction: Directions = "both",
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

    def _block_locator(self, query: Query, search: SearchName, options: Options) -> BlockLocator:
        require_choice("search", search, SEARCHES)
        request = self._request(options)
        require(
            search == "likelihood" or (query.max_share == 0.5 and not request.correlated),
            "search='level-sets' takes neither max_share nor a correlated background.",
        )
        return BlockLocator(request, query, search == "level-sets")

    def _query(
        self, rng: Rng, n_resamples: int | None, max_clusters: int, direction: Directions, max_share: float
    ) -> Query:
        require_choice("direction", direction, tuple(DIRECTIONS))
        default = 999 if self.n_nodes <= _MANY_RESAMPLES_UP_TO else 199
        n_resamples = default if n_resamples is None else whole("n_resamples", n_resamples, 0)
        budget = Budget(n_resamples, draw_seed(rng), self.n_jobs, self._progress)
        share = positive("max_share", max_share, np.nextafter(1, 2))
        return Query(DIRECTIONS[direction], whole("max_clusters", max_clusters), share, budget)
