"""Graphs of triangles, of columns of ids, and of points that tie."""

import itertools

import numpy as np
import pandas as pd
import pytest
import reference as ref
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import ConvexHull, Delaunay

import sparse_gfss as sg


def pairs(graph):
    return {frozenset(graph.ids[[a, b]].tolist()) for a, b in zip(*graph.adjacency.nonzero(), strict=True)}


@pytest.fixture(scope="module")
def sphere():
    vertices = ref.noise(300, 3)
    vertices /= np.linalg.norm(vertices, axis=1, keepdims=True)
    return ConvexHull(vertices).simplices, vertices


def test_a_mesh_has_the_neighbours_that_qhull_gives():
    mesh = Delaunay(ref.noise(200, 2))
    starts, others = mesh.vertex_neighbor_vertices
    expected = {frozenset((a, b)) for a in range(200) for b in others[starts[a] : starts[a + 1]].tolist()}
    assert pairs(sg.mesh_graph(mesh.simplices)) == expected


def test_faults_of_meshes(sphere):
    faces, vertices = sphere
    clean = sg.mesh_graph(faces, vertices)
    assert clean.n_edges == 3 * 300 - 6  # Euler
    untidy = np.vstack([faces, faces[:9, ::-1], faces[:9, [0, 0, 1]], [[5, 5, 5]]]).astype(">f8")
    graph = sg.mesh_graph(untidy, vertices)
    assert (graph.adjacency != clean.adjacency).nnz == 0
    assert graph.surface.areas.sum() == pytest.approx(ConvexHull(vertices).area)
    far = int(np.argmin(vertices @ vertices[0]))
    with pytest.warns(sg.InputWarning, match="1 degenerate"):
        assert pairs(sg.mesh_graph(np.vstack([faces, [0, 0, far]]))) == pairs(clean)
    with pytest.warns(sg.InputWarning, match="counted from 1"):
        assert pairs(sg.mesh_graph(faces + 1, vertices)) == pairs(clean)
    with pytest.warns(sg.InputWarning, match=r"2 vertices are unused.*300, 301"):
        assert sg.mesh_graph(faces, np.vstack([vertices, vertices[:2]])).n_nodes == 302
    for arguments, message in [
        ((faces + 1,), "counted from 1"),
        ((faces.T,), "transposed"),
        ((vertices, faces), "whole numbers"),
        ((faces - 1,), "negative"),
        ((faces, vertices[:200]), "only 200 vertices"),
        (([[0, 1, 10**12]],), "limit"),
    ]:
        with pytest.raises(sg.InputError, match=message):
            sg.mesh_graph(*arguments)


def test_a_cluster_on_a_saved_mesh_has_its_place(sphere, tmp_path):
    faces, vertices = sphere
    sg.fit(sg.mesh_graph(faces, 10 * vertices), 1.0).save(tmp_path / "model")
    y = 9.0 * (vertices[:, 2] > 0.6) + ref.noise(1, 300)[0] / 10
    cluster = sg.load(tmp_path / "model").locate(y, n_resamples=0)[0]
    assert cluster.centre == pytest.approx((0, 0, 8), abs=0.7)
    assert cluster.area == pytest.approx(2 * np.pi * 10 * 4, rel=0.15)  # Archimedes


@given(st.lists(st.tuples(st.integers(-2, 9), st.integers(0, 9)), min_size=1), st.sampled_from([1, 10**12]))
def test_edges_are_the_distinct_pairs(listed, scale):
    first, second = scale * np.array(listed).T
    expected = {frozenset((scale * a, scale * b)) for a, b in listed if a != b}
    graph = sg.edge_graph(first, second)
    assert pairs(graph) == expected and graph.ids.tolist() == sorted({*first, *second})
    named = sg.edge_graph([f"n{a}" for a in first], pd.Series([f"n{b}" for b in second], dtype="category"))
    assert pairs(named) == {frozenset(f"n{end}" for end in pair) for pair in expected}


def test_ids_and_weights_of_edges():
    assert sg.edge_graph(["01", "1"], ["1", "2"]).ids.tolist() == ["01", "1", "2"]
    assert sg.edge_graph([3.0, 1.0], ["1", 2]).ids.tolist() == [1, 2, 3]
    assert sg.edge_graph([0, 1], [1, 2], [2, 0.5]).adjacency.toarray()[1].tolist() == [2, 0, 0.5]
    for arguments, message in [
        (([0, 1], [1]), "two ends"),
        (([0, None], [1, 2]), "missing"),
        ((pd.array([0, None], "Int64"), [1, 2]), "missing"),
        ((np.array([0, np.nan]), [1, 2]), "missing"),
        (([0, 1], [1, 2], [1]), "each of 2 edges"),
        (([0, 1], [1, 2], [1, -1]), "negative"),
        (([0, 1], [1, 2], pd.array([1, None], "Float64")), "not finite|must be numbers"),
        (([], []), "no edges"),
    ]:
        with pytest.raises(sg.InputError, match=message):
            sg.edge_graph(*arguments)


@pytest.mark.parametrize("rows", [2, 3, 40])
@pytest.mark.parametrize("order", list(itertools.permutations(["source", "target", "weight"]))[::2])
def test_a_table_of_edges_is_read_as_its_file_is(rows, order, tmp_path):
    names = np.array([f"p{k}" for k in range(rows + 1)])
    table = pd.DataFrame({"source": names[:-1], "target": names[1:], "weight": np.arange(rows) + 1.5})
    table[list(order)].to_csv(tmp_path / "edges.csv", index=False)
    own, expected = sg.as_graph(table[list(order)]), sg.read_graph(tmp_path / "edges.csv")
    assert own.ids.tolist() == expected.ids.tolist() and (own.adjacency != expected.adjacency).nnz == 0


def test_the_roles_of_a_tables_columns():
    table = pd.DataFrame({"from": [0, 1, 2, 3, 4], "to": [1, 2, 3, 4, 0], "km": 2.0, "lanes": 3.0})
    assert set(sg.as_graph(table, weights="invert").adjacency.data) == {0.5}
    assert set(sg.as_graph(table, weight="lanes").adjacency.data) == {3}
    assert set(sg.as_graph(pd.DataFrame(table.to_numpy()[:, :3])).adjacency.data) == {2}
    assert sg.fit(table[["from", "to"]], 1.0).n_edges == 5
    with pytest.raises(sg.InputError, match=r"km, lanes.*edge_graph"):
        sg.as_graph(table)


@pytest.mark.parametrize("k", [1, 3, 6])
def test_ties_among_neighbours_ignore_the_order_of_the_rows(k):
    points = np.vstack([np.argwhere(np.ones((7, 7))), np.full((20, 2), 3), [[0, 0]]]).astype(float)
    ids = np.arange(len(points))
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    expected = set()
    for node in ids:
        ranked = [other for other in np.lexsort((ids, *points.T[::-1], distances[node])) if other != node]
        expected |= {frozenset((node, other)) for other in ranked[:k]}
    for seed in range(3):
        order = np.random.default_rng(seed).permutation(len(points))
        assert pairs(sg.knn_graph(points[order], k, ids=ids[order])) == expected


def test_a_layer_keeps_its_own_coordinates_and_names_repeated_shapes(tmp_path):
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    boxes = [shapely.box(x, 60, x + 1, 61) for x in (10, 11, 12)]
    sg.fit(geopandas.GeoDataFrame(geometry=boxes, crs=4326), 1.0).save(tmp_path / "model")
    geography = sg.load(tmp_path / "model").graph.subgraph([0, 2]).geography
    assert geography.points.tolist() == [[10.5, 60.5], [12.5, 60.5]] and "WGS 84" in geography.crs
    with pytest.warns(sg.InputWarning, match=r"3 features repeat.*--duplicates mean"):
        sg.contiguity_graph(geopandas.GeoDataFrame(geometry=boxes * 2, crs=4326))


def test_the_warning_about_distances_names_the_python_remedy():
    table = pd.DataFrame({"from": [1, 2], "to": [2, 3], "distance": [2.0, 4.0]})
    with pytest.warns(sg.InputWarning, match="weights= in as_graph"):
        sg.as_graph(table)
    assert set(sg.as_graph(table, weights="invert").adjacency.data) == {0.5, 0.25}
