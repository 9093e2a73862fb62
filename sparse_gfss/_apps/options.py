"""What the user asked of the analysis, as frozen groups. Each gives the library's keywords for its part."""

from dataclasses import dataclass, field
from typing import Any, Literal

from .._io.options import Flags
from .._io.steps import Steps


def _stated(**keywords: Any) -> dict[str, Any]:
    """Those that were given, so that the library's defaults stand for the rest."""
    return {name: value for name, value in keywords.items() if value is not None}


@dataclass(frozen=True, kw_only=True)
class Running(Flags):
    seed: int = 0
    jobs: int | None = None
    quiet: bool = False

    def keywords(self) -> dict[str, Any]:
        """For `fit` and `load`."""
        return {"n_jobs": self.jobs, "progress": not self.quiet}


@dataclass(frozen=True, kw_only=True)
class RhoChoice(Flags):
    rho: float | None = None
    rho_index: int | None = None
    rho_quantile: float | None = None
    rho_range: tuple[float, ...] | str | None = None


@dataclass(frozen=True, kw_only=True)
class Fitting(Flags):
    rhos: RhoChoice = field(default_factory=RhoChoice)
    method: str | None = None
    solver: str | None = None
    tol: float | None = None
    probes: int | None = None
    components: str | None = None
    signals: int | None = None
    memory: float | None = None  # in GB

    def keywords(self, running: Running, n_signals: int = 100) -> dict[str, Any]:
        """For `fit` and `plan`."""
        stated = _stated(
            **vars(self.rhos),
            method=self.method,
            solver=self.solver,
            tol=self.tol,
            n_probes=self.probes,
            components=self.components,
            n_signals=self.signals,
            memory=self.memory and self.memory * 1e9,
        )
        return {"n_signals": n_signals, "rng": running.seed} | stated | running.keywords()


@dataclass(frozen=True, kw_only=True)
class Testing(Flags):
    sigma: float | None = None
    nan_policy: str = "raise"
    null: str = "calibrated"
    background: str = "independent"

    def keywords(self) -> dict[str, Any]:
        """For `score` and all that takes its options."""
        return dict(vars(self))


@dataclass(frozen=True, kw_only=True)
class Permuting(Flags):
    permutations: int | None = None
    stop_after: int | None = None
    resampling: str | None = None


@dataclass(frozen=True, kw_only=True)
class Searching(Flags):
    direction: str | None = None
    max_share: float | None = None
    max_clusters: int | None = None
    resamples: int | None = None
    search: str | None = None

    def keywords(self, running: Running) -> dict[str, Any]:
        """For `locate` and `locate_in_time`."""
        return _stated(
            direction=self.direction,
            max_share=self.max_share,
            max_clusters=self.max_clusters,
            n_resamples=self.resamples,
            search=self.search,
            rng=running.seed,
        )


@dataclass(frozen=True, kw_only=True)
class SearchingInTime(Flags):
    prospective: bool = False
    min_duration: str | None = None
    max_duration: str | None = None
    period: str | None = None
    adjust: Literal["time", "place", "both"] | None = None

    def keywords(self, steps: Steps) -> dict[str, Any]:
        """For `locate_in_time`."""
        lengths = {
            "min_duration": self.min_duration,
            "max_duration": self.max_duration,
            "period": self.period,
        }
        counts = {
            name: steps.count(text, f"--{name.replace('_', '-')}") for name, text in lengths.items() if text
        }
        return _stated(prospective=self.prospective, adjust=self.adjust, **counts)


@dataclass(frozen=True, kw_only=True)
class Rescaling(Flags):
    """What the values become before they are tested."""

    above: float | None = None
    p_values: bool = False


@dataclass(frozen=True, kw_only=True)
class GeneOptions(Flags):
    spatial_key: str | None = None
    library_key: str | None = None
    min_spots: int | None = None


@dataclass(frozen=True, kw_only=True)
class Analysis(Flags):
    locate: bool = False
    unweighted: bool = False
    scheduler: str | None = None
    rescaling: Rescaling = field(default_factory=Rescaling)
    fitting: Fitting = field(default_factory=Fitting)
    testing: Testing = field(default_factory=Testing)
    permuting: Permuting = field(default_factory=Permuting)
    searching: Searching = field(default_factory=Searching)
    in_time: SearchingInTime = field(default_factory=SearchingInTime)
    running: Running = field(default_factory=Running)
