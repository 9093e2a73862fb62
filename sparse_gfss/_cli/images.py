"""The command's side of images: the files beside them, their smoothness, and clusters written as labels."""

import os

from .._apps.findings import LEVEL, Findings
from .._apps.label_images import label_format, write_clusters
from .._base.errors import CalibrationWarning, InputError, warn
from .._io.image_files import format_by_name
from .._io.inputs import Inputs
from .._io.options import InputOptions


def companion_files(options: InputOptions) -> list[str]:
    """Beside an image, these options name files, which no output may overwrite."""
    baseline = options.columns.baseline.chosen
    names = [options.source.gridding.mask, baseline and baseline.column, *options.columns.covariate]
    return [name for name in names if name and os.path.isfile(name)]


def check_labels(path: str | None, inputs: Inputs) -> None:
    """Before the work."""
    if path and format_by_name(path):
        if inputs.image is not None:
            label_format(path, inputs.image)
        elif inputs.graph.grid is None:
            raise InputError(
                f"The graph was not made from a grid, so its clusters cannot be written to {path}."
            )


def warn_if_smooth(findings: Findings) -> None:
    """For output that has figures and no verdict."""
    if caution := findings.smooth_verdict(findings.ranking[0]):
        warn(caution, CalibrationWarning)


def write_labels(path: str, findings: Findings, inputs: Inputs | None) -> None:
    """A signal that --column left out keeps its band, with no label in it."""
    image = inputs.image if inputs else None
    lists = findings.clusters or []
    if image and not findings.period and len(lists) < len(image.names):
        searched = dict(zip(findings.names, lists, strict=True))
        lists = [searched.get(name, []) for name in image.names]
    write_clusters(path, findings.scanner, lists, like=image)
    if all(cluster.pvalue <= LEVEL for clusters in lists for cluster in clusters):
        return
    if len(findings.names) > 1:
        which = "some labels are not significant"
    elif count := len(findings.significant_clusters(0)):
        which = f"the labels above {count} are not significant"
    else:
        which = "no label is significant"
    warn(f"In {path}, {which}. They mark the next best candidates, which chance alone could give.")
