"""Clusters as an image of their ranks, in a file that lies over the input."""

import os
from collections.abc import Sequence

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, require
from .._graph.frame import laid_on
from .._graph.grid import Grid
from .._graph.image_objects import as_image, is_image
from .._graph.images import Image
from .._graph.likes import Shaped
from .._inference.results import Cluster
from .._io.files import PathLike, drafted
from .._io.image_files import SUFFIXES, format_by_name
from .._io.image_format import ImageFormat, Labels
from .._scanner.scanner import Scanner

_LISTED = 200  # clusters in a file's legend


def write_clusters(
    path: str | os.PathLike[str],
    scanner: Scanner,
    clusters: Sequence[Cluster] | Sequence[Sequence[Cluster]],
    like: Shaped | None = None,
) -> None:
    """Write each cluster's rank into its cells, with 1 for the strongest and 0 elsewhere.

    Parameters
    ----------
    path : str or path
        Its ending chooses GeoTIFF, NetCDF, NIfTI or PNG. An earlier file stays until the new one is whole.
    scanner : Scanner
        Fitted to a grid, whose transform, coordinates or affine the file gets.
    clusters : list of Cluster, or a list of such lists, one for each signal
    like : Image, DataArray or nibabel image, optional
        The image that was searched. The file then has its layout and its header. Clusters in time need it.

    Returns
    -------
    None

    Examples
    --------
    >>> import numpy as np, sparse_gfss as sg
    >>> import tempfile, PIL.Image
    >>> image = np.random.default_rng(0).normal(size=(12, 12))
    >>> image[:4, :4] += 20
    >>> scanner = sg.fit(sg.grid_graph(image.shape))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sg.write_clusters(f"{folder}/labels.png", scanner, scanner.locate(image, n_resamples=0)[:1])
    ...     int(np.sum(PIL.Image.open(f"{folder}/labels.png")))
    16
    """
    grid = scanner.grid
    if grid is None:
        raise InputError(f"The graph was not made from a grid, so its clusters cannot be written to {path}.")
    flat = [item for item in clusters if isinstance(item, Cluster)]
    lists = [list(item) for item in clusters if not isinstance(item, Cluster)] or [flat]
    require(like is None or is_image(like), "like must be an Image, a DataArray or a nibabel image.")
    names = [f"signal {k}" for k in range(len(lists))]
    image = (
        Image(np.empty((0, *grid.shape)), grid.mask, grid.frame, names) if like is None else as_image(like)
    )
    format = label_format(path, image)
    ranks = _ranks(lists, grid, len(image.names), like is not None)
    stack = laid_on(grid._painted(ranks, 0), grid.frame, image.frame, "The scanner's grid")
    counts = np.bincount(stack.ravel())
    with drafted(
        path, lambda draft: np.array_equal(np.bincount(format.read_back(draft).ravel()), counts)
    ) as draft:
        format.write(draft, Labels(stack, image, _legend(lists, image.names)))


def label_format(path: PathLike, image: Image) -> ImageFormat:
    """Refuses a format that cannot hold this image's labels, so call it before the work too."""
    format = format_by_name(path)
    if format is None:
        raise InputError(f"Cannot tell what to write to {path}. End its name in {', '.join(SUFFIXES)}.")
    format.require_library("Writing")
    if objection := format.objection(image):
        raise InputError(f"Cannot write {path} as {format.name}: {objection}. Write the input's own format.")
    return format


def _ranks(lists: list[list[Cluster]], grid: Grid, n_images: int, given: bool) -> Array:
    """(images, nodes). A cluster in time is painted on each step that it lasts."""
    lasts = [cluster.last for clusters in lists for cluster in clusters if cluster.last is not None]
    require(given or not lasts, "Clusters in time need like=, the image that was searched, for its steps.")
    require(
        max(lasts, default=0) < n_images and (len(lists) == n_images or lasts or not any(lists)),
        f"The image has {n_images:,} signals, so give a list of clusters for each; got {len(lists):,}.",
    )
    ranks = np.zeros((n_images, grid.n_nodes), np.uint8 if max(map(len, lists)) < 256 else np.int32)
    for signal, clusters in enumerate(lists):
        for rank, cluster in reversed(list(enumerate(clusters, 1))):
            first, last = (signal, signal) if cluster.last is None else (cluster.first, cluster.last)
            ranks[first : last + 1, cluster.indices] = rank
    return ranks


def _legend(lists: list[list[Cluster]], names: list[str]) -> str:
    entries = [
        (f"{name}, " if len(lists) > 1 else "") + f"{rank}: {cluster.direction}, p = {cluster.pvalue:.2g}"
        for name, clusters in zip(names, lists, strict=False)
        for rank, cluster in enumerate(clusters, 1)
    ]
    return "; ".join(entries[:_LISTED]) or "no cluster"
