"""Genes on slides."""

import anndata
import h5py
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from command import run
from scipy import sparse

import sparse_gfss as sg

pytestmark = pytest.mark.filterwarnings("ignore::sparse_gfss.CalibrationWarning", "ignore:.*total")
SPOTS = np.array([(r, c) for r in range(20) for c in range(20)]) + np.random.default_rng(0).normal(
    0, 0.01, (400, 2)
)


def slide(seed=0, n_genes=200):
    """Totals rise across it, and only gene 0 has a pattern of its own."""
    rng = np.random.default_rng(seed)
    means = np.outer(1 + SPOTS[:, 0] / 4, rng.uniform(0.05, 1, n_genes))
    means[:, 0] = (1 + SPOTS[:, 0] / 4) * np.where(SPOTS[:, 1] < 6, 2, 0.4)
    return anndata.AnnData(
        sparse.csr_matrix(rng.poisson(means).astype(np.float32)), obsm={"spatial": SPOTS.copy()}
    )


def test_totals_are_the_population_unless_told_otherwise():
    with pytest.warns(UserWarning, match="total"):
        table = sg.score_anndata(slide(), rng=0)
    assert np.flatnonzero(table.qvalue <= 0.01).tolist() == [0]
    assert (sg.score_anndata(slide(), population=None, rng=0).qvalue <= 0.01).sum() > 100


def test_columns_of_obs_and_min_spots():
    data = slide()
    data.obs["depth"], data.obs["side"] = (
        1 + SPOTS[:, 0] / 4,
        pd.Categorical(np.where(SPOTS[:, 1] < 6, "a", "b")),
    )
    table = sg.score_anndata(data, population="depth", covariates="side", min_spots=100, rng=0)
    assert table.pvalue.iloc[0] > 0.001
    assert (
        table.pvalue.isna().to_numpy() == ((data.X > 0).sum(axis=0).A1 < 100)
    ).all() and table.pvalue.isna().any()


def test_slides_are_never_joined_and_have_their_own_levels():
    y = np.random.default_rng(0).normal(size=(800, 400)) + 3 * (np.arange(800) < 400)[:, None]
    obs = pd.DataFrame({"slide": ["a"] * 400 + ["b"] * 400}, index=[f"s{k}" for k in range(800)])
    data = anndata.AnnData(y, obs=obs, obsm={"spatial": np.vstack([SPOTS, SPOTS])})
    assert 0.02 <= np.mean(sg.score_anndata(data, library_key="slide", rng=0).pvalue <= 0.05) <= 0.085
    with pytest.warns(UserWarning, match="library_key"):
        sg.score_anndata(data[:, :2].copy(), rng=0)


def test_distances_draw_a_warning():
    data = slide()
    data.obsp["spatial_distances"] = sparse.csr_matrix(55 * sg.knn_graph(SPOTS).adjacency)
    with pytest.warns(UserWarning, match="distances"):
        sg.score_anndata(data, "spatial_distances")
    ignored = sg.score_anndata(data, "spatial_distances", weights="ignore", rng=0)
    assert ignored.z.to_numpy() == pytest.approx(sg.score_anndata(data, rng=0).z.to_numpy(), abs=0.02)


def test_reordered_observations_meet_their_own_nodes():
    data, graph = slide(n_genes=6), nx.from_scipy_sparse_array(sg.knn_graph(SPOTS, 4).adjacency)
    shuffled, z = (
        data[np.random.default_rng(0).permutation(400)].copy(),
        sg.score_anndata(data, graph, rho=1.0).z,
    )
    for own in (graph, nx.relabel_nodes(graph, str)):
        assert sg.score_anndata(shuffled, own, rho=1.0).z.to_numpy() == pytest.approx(z.to_numpy(), abs=0.02)


def test_backed_lazy_and_the_command(tmp_path):
    data, path = slide(n_genes=8), tmp_path / "a.h5ad"
    data.write_h5ad(path)
    options = {"rho": 1.0, "population": None}
    z, backed = sg.score_anndata(data, **options).z.to_numpy(), anndata.read_h5ad(path, backed="r")
    with pytest.warns(sg.InputWarning, match="only returned"):
        assert sg.score_anndata(backed[:, :2], **options).z.to_numpy() == pytest.approx(z[:2], abs=0.02)
    backed.file.close()
    with h5py.File(path) as file:
        lazy = anndata.AnnData(anndata.experimental.read_elem_lazy(file["X"]), obsm={"spatial": SPOTS})
        assert sg.score_anndata(lazy, **options).z.to_numpy() == pytest.approx(z, abs=0.02)
    outcome = run("score", path, "--output", tmp_path / "genes.csv", "--report", tmp_path / "genes.html")
    assert outcome.status == 0, outcome.err
    assert pd.read_csv(tmp_path / "genes.csv").z.to_numpy() == pytest.approx(
        sg.score_anndata(data, rng=0).z.to_numpy(), abs=0.05
    )
