"""Many maps on one graph, beside MNE's cluster mass."""

import resource
import time
import warnings

import graphs
import numpy as np
from measure import apart, header, row, run_sections
from scipy import ndimage, sparse, spatial
from scipy.sparse import csgraph

import sparse_gfss as sg

SUBJECTS, RESAMPLES, LEVEL = 20, 99, 0.05
# In median standard deviations of the noise: with each map's mean, and without it. They put cluster mass
# near half power wherever it can reach that.
AMPLITUDES = {
    "mesh": {30: (0.85, 0.85), 300: (0.3, 0.3), 3000: (0.14, 0.2), "20 blobs": (0.4, 0.42)},
    "reappraisal": {30: (1.5, 1.5), 300: (1.2, 1.2), 3000: (0.8, 0.28), "20 blobs": (1.0, 1.0)},
}


def sphere(count):
    """A mesh of evenly spread points."""
    heights = 1 - (2 * np.arange(count) + 1) / count
    turns = np.pi * (1 + 5**0.5) * np.arange(count)
    radii = np.sqrt(1 - heights**2)
    points = np.column_stack([radii * np.cos(turns), radii * np.sin(turns), heights])
    return sg.mesh_graph(spatial.ConvexHull(points).simplices), points


def smooth_noise(graph, steps, draw):
    """A function of the number of maps. Each step averages a node with its neighbours."""
    links = graph.adjacency + sparse.eye_array(graph.n_nodes)
    average = sparse.csr_array(links / links.sum(axis=1)[:, None])

    def noise(count):
        maps = draw((graph.n_nodes, count))
        for _ in range(steps):
            maps = average @ maps
        return maps.T / maps.std()

    return noise


def reappraisal():
    data = np.load(graphs.DATA / "reappraisal" / "contrasts.npz")
    return data["mask"], data["Y"].astype(float)


def with_random_signs(maps, rng):
    """A function of the number of maps: residuals of some subjects, in units of the median node's spread."""
    residuals = (maps - maps.mean(axis=0)) / np.median(maps.std(axis=0))
    return lambda count: rng.choice([-1, 1], (count, 1)) * residuals[rng.permutation(len(maps))[:count]]


def planted(graph, kind, rng):
    """The nodes nearest, in hops, to one node or to each of twenty."""
    mask = np.zeros(graph.n_nodes, bool)
    size, count = (30, 20) if kind == "20 blobs" else (kind, 1)
    for centre in rng.integers(graph.n_nodes, size=count):
        mask[csgraph.breadth_first_order(graph.adjacency, centre, return_predecessors=False)[:size]] = True
    return mask


def cluster_mass(maps, adjacency, n_permutations, seed, n_jobs=1):
    """Each cluster's nodes and p-value, with MNE's default threshold."""
    from mne.stats import permutation_cluster_1samp_test

    _, clusters, pvalues, _ = permutation_cluster_1samp_test(
        maps, n_permutations=n_permutations, adjacency=adjacency, rng=seed, n_jobs=n_jobs, verbose="error"
    )
    return [(nodes[0], pvalue) for nodes, pvalue in zip(clusters, pvalues, strict=True)]


def alarms(studies=1000):
    rng = np.random.default_rng(2301)
    graph, points = sphere(400)
    scanner = sg.fit(graph, rng=0, n_jobs=1)
    smooth = smooth_noise(graph, 2, rng.standard_normal)
    heavy = smooth_noise(graph, 1, lambda shape: rng.standard_t(3, shape))
    strength = np.exp(points[:, 0] + 0.5 * np.sin(5 * points[:, 1]))
    mask, maps = reappraisal()
    middle = mask & (np.indices(mask.shape)[2] == mask.shape[2] // 2)
    brain = sg.fit(sg.grid_graph(middle), rng=0, n_jobs=1, method="chebyshev")
    real = with_random_signs(maps[:, middle[mask]], rng)
    options = {"n_resamples": RESAMPLES, "rng": rng, "max_clusters": 1}

    def tied_covariate():
        ages = rng.normal(size=24) + 1.5 * (np.arange(24) < 12)
        maps = smooth(24) + ages[:, None] * smooth(1)
        return scanner.compare(maps[:12], maps[12:], covariates=ages, **options)

    trials = {
        "Smooth noise of uneven strength": lambda: scanner.compare(strength * smooth(20), **options),
        "Heavy tails, groups of 8 and 16": lambda: scanner.compare(heavy(8), heavy(16), **options),
        f"`reappraisal` with random signs, a slice of {brain.n_nodes:,} voxels": lambda: brain.compare(
            real(30), **options
        ),
        "A covariate tied to the group": tied_covariate,
        "Groups of 8 and 24, the smaller with twice the spread": lambda: scanner.compare(
            2 * smooth(8), smooth(24), **options
        ),
        "The same, in only a quarter of the graph": lambda: scanner.compare(
            np.where(points[:, 2] > 0.5, 2, 1) * smooth(8), smooth(24), **options
        ),
    }
    header(
        f"False alarms at {LEVEL}, {studies:,} studies each", "Null", "`pvalue`", "Any cluster", "Warned of"
    )
    for name, study in trials.items():
        with warnings.catch_warnings(record=True, action="always") as caught:
            results = [study() for _ in range(studies)]
        clustered = [any(cluster.pvalue <= LEVEL for cluster in found.clusters) for found in results]
        row(name, np.mean([found.pvalue <= LEVEL for found in results]), np.mean(clustered), len(caught))


def _power(name, kinds, graph, noise, rng, studies):
    scanner = sg.fit(graph, rng=0, n_jobs=1)
    adjacency = sparse.coo_matrix(graph.adjacency)
    header(
        f"Power on {name}, {studies} studies each",
        *("Region", "Mean removed", "Amplitude", "MNE", "`pvalue`", "MNE, on the region", "A cluster on it"),
    )
    for kind in kinds:
        for centred, amplitude in enumerate(AMPLITUDES[name][kind]):
            outcomes = []
            for seed in range(studies):
                mask = planted(graph, kind, rng)
                maps = noise(SUBJECTS) + amplitude * mask
                maps -= centred * maps.mean(axis=1, keepdims=True)
                found = scanner.compare(maps, n_resamples=RESAMPLES, rng=seed, max_clusters=2)
                ours = [cluster.indices for cluster in found.clusters if cluster.pvalue <= LEVEL]
                theirs = [
                    nodes for nodes, p in cluster_mass(maps, adjacency, RESAMPLES + 1, seed) if p <= LEVEL
                ]
                hits = [any(mask[nodes].any() for nodes in clusters) for clusters in (theirs, ours)]
                outcomes.append([bool(theirs), found.pvalue <= LEVEL, *hits])
            row(kind, ("no", "yes")[centred], amplitude, *np.mean(outcomes, axis=0))


def power_on_mesh(studies=100):
    rng = np.random.default_rng(2302)
    graph, _ = sphere(10_000)
    _power("mesh", AMPLITUDES["mesh"], graph, smooth_noise(graph, 4, rng.standard_normal), rng, studies)


def _in_brains(kinds, seed, studies=40):
    rng = np.random.default_rng(seed)
    mask, maps = reappraisal()
    _power("reappraisal", kinds, sg.grid_graph(mask), with_random_signs(maps, rng), rng, studies)


def small_in_brains():
    _in_brains([30], 2303)


def large_in_brains():
    _in_brains([3000, 300, "20 blobs"], 2307)


def _timed_flips(peer, count):
    """Seconds, and the process's peak memory in GB. A small run first leaves imports and compilation out."""

    def seconds(radii, flips):
        rng = np.random.default_rng(0)
        axes = np.ogrid[tuple(slice(-radius, radius + 1) for radius in radii)]
        mask = sum((axis / radius) ** 2 for axis, radius in zip(axes, radii, strict=True)) <= 1
        mask[: radii[0] // 4] = False
        maps = np.array([ndimage.gaussian_filter(rng.normal(size=mask.shape), 1.5)[mask] for _ in range(20)])
        maps[:, :3000] += 0.5 * maps.std()
        if peer:
            nodes = np.flatnonzero(mask)
            from mne.stats import combine_adjacency

            adjacency = sparse.coo_matrix(combine_adjacency(*mask.shape).tocsr()[nodes][:, nodes])
        start = time.perf_counter()
        if peer:
            cluster_mass(maps, adjacency, flips, 0)
        else:
            sg.fit(sg.grid_graph(mask), rng=0, n_jobs=1).compare(maps, n_resamples=flips, rng=0)
        return time.perf_counter() - start, int(mask.sum())

    seconds((16, 20, 18), 10)
    return *seconds((35, 44, 38), count), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def speed():
    header("20 subjects, on one core", "Voxels", "Flips", "MNE, s", "Ours, s", "Ratio", "MNE, GB", "Ours, GB")
    apart(_timed_flips, False, 10)  # fills the cache of compiled kernels
    for count in (1000, 10_000):
        (theirs, voxels, their_memory), (ours, _, memory) = (apart(_timed_flips, k, count) for k in (1, 0))
        row(f"{voxels:,}", f"{count:,}", theirs, ours, theirs / ours, their_memory, memory)


def real():
    header("Real data", "Study", "Largest t", "p-value", "Smallest possible", "Significant clusters' sizes")

    def show(name, found):
        sizes = [cluster.size for cluster in found.clusters if cluster.pvalue <= LEVEL]
        row(name, f"{np.nanmax(found.t):.4f}", found.pvalue, found.smallest_pvalue, sizes)

    mask, maps = reappraisal()
    show("reappraisal", sg.fit(sg.grid_graph(mask), rng=0).compare(maps, rng=0))
    image = sg.read_image(graphs.DATA / "pacific_sst" / "sst_ndjfm_anom.nc")
    chosen = np.array([name.startswith("1998") for name in image.names])
    show("pacific_sst, 1998", sg.fit(image, rng=0).compare(image.values[chosen], image.values[~chosen]))


def effects(studies=100):
    """The truth is the planted effect's mean over the reported nodes."""
    rng = np.random.default_rng(2304)
    graph, _ = sphere(2000)
    scanner = sg.fit(graph, rng=0, n_jobs=1, method="chebyshev")
    header(
        "A region of 100 nodes among 2,000, when it is found",
        *(
            "Smoothing",
            "Amplitude",
            "Found",
            "Jaccard",
            "`mean_inside` / truth",
            "`effect` / truth",
            "Covered",
        ),
    )
    for steps, amplitude in ((0, 0.12), (0, 0.4), (3, 0.45), (3, 1.0)):
        noise = smooth_noise(graph, steps, rng.standard_normal)
        figures = []
        for seed in range(studies):
            mask = planted(graph, 100, rng)
            found = scanner.compare(noise(SUBJECTS) + amplitude * mask, n_resamples=RESAMPLES, rng=seed)
            top = found.clusters[0]
            if top.pvalue <= LEVEL and (shared := mask[top.indices].sum()):
                truth = amplitude * shared / top.size
                covered = top.effect_interval[0] <= truth <= top.effect_interval[1]
                figures.append(
                    [shared / (100 + top.size - shared), top.mean_inside, top.effect, truth, covered]
                )
        jaccard, naive, corrected, truth, covered = np.mean(figures, axis=0)
        row(steps, amplitude, len(figures) / studies, jaccard, naive / truth, corrected / truth, covered)


if __name__ == "__main__":
    run_sections(alarms, power_on_mesh, small_in_brains, large_in_brains, speed, real, effects)
