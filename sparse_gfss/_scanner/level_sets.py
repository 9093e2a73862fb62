"""Runs search="level-sets", whose answers are frozen."""

import numpy as np

from .._base.checks import Array
from .._clusters.describe import describe
from .._clusters.explanation import Found
from .._clusters.field import Field
from .._clusters.level_sets.search import ShuffledSearch
from .._clusters.outline import unrefined
from .._clusters.pyramid import Pyramid
from .._clusters.subject import Region, Subject
from .._graph.laplacian import Laplacian, inverse
from .._inference.results import Cluster
from .._noise.design import Design
from .._noise.gaussian import Gaussian
from .._noise.protocol import Noise
from .locating import Problem, Query


def as_shuffled(noise: Noise, row: Array) -> tuple[Gaussian, Array]:
    """Residuals as plain values, which may change places."""
    design = noise.design
    if noise.masses is not None and design.covariates is not None:
        design = Design(design.basis(np.sqrt(noise.masses)).T, design.groups)
    return Gaussian(len(row), noise.sigma, design), noise.residuals(row[None], False)[0]


def locate_level_sets(problem: Problem, query: Query) -> list[Cluster]:
    """Each cluster's figures are against all the other nodes."""
    graph = problem.graph()
    noise = problem.noise
    (row,) = problem.table
    if problem.keep.all():
        pyramid = problem.model.pyramid
        position = problem.model.engine.laplacian.position
    else:
        laplacian = Laplacian.of(graph.adjacency, False)
        pyramid = Pyramid(laplacian.matrix())
        position = laplacian.position
    plain, residuals = as_shuffled(noise, row)
    sets = ShuffledSearch(pyramid, position, plain, query.signs).clusters(
        residuals, max_clusters=query.max_clusters, **vars(query.budget_for(len(row)))
    )
    subject = Subject(np.ones(problem.table.shape, bool), noise, row, noise, row, row)
    excess, weight, variance, _ = noise.evidence(row[None])
    order = inverse(position)
    found = []
    for own in sets:
        field = Field(excess[0, order], weight[0, order], float(weight.sum()), variance, own.sign)
        rows, optimism = unrefined(pyramid, field, np.sort(position[own.nodes]).astype(np.intp))
        log_ratio = field.log_ratio(rows)
        region = Region(own.nodes, 0, 1, own.sign, log_ratio, optimism)
        found.append(Found(region, frozenset(), own.pvalue, False, log_ratio - optimism - np.log(len(row))))
    return problem.on_whole_graph([describe(item, subject, graph, np.arange(len(row))) for item in found])
