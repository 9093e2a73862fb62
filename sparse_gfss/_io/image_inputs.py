"""From an image file to the command's `Inputs`. Cells are nodes; bands, times or volumes are signals."""

import os
from dataclasses import dataclass, replace

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, require
from .._graph.frame import laid_on
from .._graph.graph import Graph
from .._graph.grid import Grid
from .._graph.ids import examples
from .._graph.images import Image
from .._graph.lattice import graph_of_cells, grid_graph
from .account import Account
from .files import PathLike
from .image_files import format_by_name, read_image, require_same_system
from .inputs import Inputs
from .options import Baseline, Columns, Gridding, InputOptions, refuse
from .steps import DAY, MONTH, Steps, unit_for
from .timeline import Timeline

_UNEVEN = 1.5  # the longest step over the shortest: months differ by less, and an absent step by more
_SERIES = ("time", "band", "volume")


@dataclass(frozen=True)
class _NamedSteps(Timeline):
    """An image's steps keep the file's own names, in whatever calendar."""

    names: tuple[str, ...]

    @property
    def labels(self) -> list[str]:
        return list(self.names)


def image_inputs(path: PathLike, options: InputOptions, fitted: Graph | None, *, in_time: bool) -> Inputs:
    """`fitted` is a saved model's graph. With `in_time` the signals are steps, even without --time."""
    _refuse_table_flags(options)
    gridding = options.source.gridding
    asked = options.columns
    time = asked.time or (_SERIES[0] if in_time else None)
    image = read_image(path, variable=gridding.variable, mask=gridding.mask, missing=options.missing)
    account = Account()
    if fitted is None:
        graph = graph_of_cells(image.mask, image.frame, gridding.axes)
        _account_for_grid(graph, path, account)
    else:
        refuse("the model has its cells and their neighbours", replace(gridding, variable=None))
        graph = fitted
    chosen = _chosen(image, asked.column, path)
    matrix = rows_on(graph.grid, image, str(path))
    matrix = matrix if len(chosen) == len(matrix) else matrix[chosen]
    names = [image.names[k] for k in chosen]
    account.values.update(file=str(path), own_graph=True, node="cell", signals=names, notes=list(image.notes))

    def beside(name: str) -> Array:
        return _companion(name, path, graph, options, len(matrix) if time else 1)

    inputs = Inputs(
        graph=graph,
        names=names,
        matrix=matrix,
        covariates=tuple(map(beside, asked.covariate)),
        image=image,
        account=account,
    )
    if asked.by_margins:
        inputs = replace(inputs, role="margins")
    elif baseline := asked.baseline.chosen:
        account.name_role(baseline.role, baseline.column)
        inputs = replace(inputs, role=baseline.role, baseline=beside(baseline.column))
    if time:
        refuse("in time, every step is used", Columns(column=asked.column))
        inputs = replace(inputs, names=[gridding.variable or "values"], timeline=_timeline(image, time, path))
    return replace(inputs, nan_policy=_policy(inputs, options))


def image_graph(path: PathLike, gridding: Gridding, account: Account) -> Graph:
    """Of an image that is given only as a graph. One of zeros and ones is a mask."""
    graph = grid_graph(read_image(path, variable=gridding.variable, mask=gridding.mask), gridding.axes)
    _account_for_grid(graph, path, account)
    return graph


def rows_on(grid: Grid | None, image: Image, what: str) -> Array:
    """(signals, nodes), matched by the coordinates."""
    if grid is None:
        raise InputError(
            f"{what} is an image, but the model was not fitted to one. Fit it with --graph {what}."
        )
    require_same_system(grid.frame, image.frame, what)
    return grid._rows(laid_on(image.values, image.frame, grid.frame, what))


def _refuse_table_flags(options: InputOptions) -> None:
    source = options.source
    require(
        not source.graph,
        "--graph cannot apply: an image is its own graph. To test only some of its cells, give --mask.",
    )
    refuse(
        "the values are an image",
        replace(source, gridding=Gridding()),
        replace(options.columns, column=(), covariate=(), time=None, baseline=Baseline()),
        options.layout,
        options.counting,
        options.calendar,
        options.joining,
        options.study,
    )


def _account_for_grid(graph: Graph, path: PathLike, account: Account) -> None:
    grid = graph.grid
    assert grid is not None
    notes = [f"{graph.n_nodes:,} are nodes", f"up to {np.diff(graph.adjacency.indptr).max()} neighbours each"]
    if grid.wrap:
        notes.append("the longitudes go round the globe, so the seam is closed")
    if len({side for side, length in zip(grid.spacing, grid.shape, strict=True) if length > 1}) > 1:
        notes.append("the cells are not square, so nearer neighbours weigh more")
    account.graph.update(file=str(path), format=f"a grid of {grid.frame.describe()}", notes=notes)


def _chosen(image: Image, asked: tuple[str, ...], path: PathLike) -> list[int]:
    """Signals go by their names, and numbered ones by the number alone too."""
    numbers = {name.rpartition(" ")[2]: k for k, name in enumerate(image.names)}
    known = numbers if len(numbers) == len(image.names) else {}
    known |= {name: k for k, name in enumerate(image.names)}
    unknown = [name for name in asked if name not in known]
    hint = " A NetCDF file's variable is chosen with --variable." if "netcdf" in image.header else ""
    require(
        not unknown, f"{path} has no signal {examples(unknown)}. It has: {examples(image.names, 8)}.{hint}"
    )
    return list(dict.fromkeys(known[name] for name in asked) or range(len(image.names)))


def _companion(name: str, path: PathLike, graph: Graph, options: InputOptions, n_steps: int) -> Array:
    """A population, a noise level or a covariate: another image on the grid, or another variable."""
    if os.path.exists(name):
        image = read_image(name, missing=options.missing)
    else:
        require(
            options.source.gridding.variable and not format_by_name(name),
            f"There is no file {name}. Beside an image, give another image on the same grid, or another "
            "variable of a NetCDF file.",
        )
        image = read_image(path, variable=name, missing=options.missing)
    rows = rows_on(graph.grid, image, name).astype(np.float64)
    require(
        len(rows) in (1, n_steps),
        f"{name} holds {len(rows):,} images. It needs one, or with --time one for each step.",
    )
    return rows[0] if len(rows) == 1 else rows


def _policy(inputs: Inputs, options: InputOptions) -> str:
    """The file has declared its gaps, as under a cloud, so they need no flag."""
    lacking = np.isnan(inputs.matrix)
    for numbers in (inputs.baseline, *inputs.covariates):
        lacking |= False if numbers is None else np.isnan(numbers)
    if not lacking.any():
        return options.nan_policy
    inputs.account.note(
        f"{np.count_nonzero(lacking):,} of {lacking.size:,} values are absent, and passed over"
    )
    return options.nan_policy if options.allows_gaps else "mask"


def _timeline(image: Image, name: str, path: PathLike) -> Timeline:
    count = len(image.names)
    dims = image.header.get("netcdf", {}).get("dims", ())
    known = {*_SERIES, *dims} - set(image.frame.dims)
    require(name in known, f"--time {name} is not an axis of signals in {path}. Write --time time.")
    require(count > 1, f"There is no time to search: {path} holds one image.")
    times = np.arange(count) if image.times is None else image.times
    require(
        np.isfinite(times).all(),
        f"There is no time to search: the signals of {path} ({examples(image.names, 3)}) are not one series.",
    )
    gaps = np.diff(times)
    odd = int(np.argmax(np.where(gaps > 0, np.abs(gaps - np.median(gaps)), np.inf)))
    require(
        0 < gaps.max() < _UNEVEN * gaps.min(),
        f"The times of {path} are out of order or unevenly spaced, as from {image.names[odd]} to "
        f"{image.names[odd + 1]}. Sort them, and fill absent steps with no-data.",
    )
    return _NamedSteps(_steps(image, float(np.median(gaps))), np.arange(count), tuple(image.names))


def _steps(image: Image, gap: float) -> Steps:
    """So that a duration may be given as 3D. Between dates, the gap is in seconds."""
    if not image.dated:
        return Steps(0, 1, "number")
    length = round(gap * 1e6)
    if length >= 28 * DAY:
        return Steps(0, round(length / MONTH), "month")
    return Steps(0, length, unit_for(length))
