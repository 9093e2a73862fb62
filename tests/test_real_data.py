"""Known answers on public data."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from command import results, run
from reference import data_file

import sparse_gfss as sg

ARSENIC = ("--id", "STAID", "--column", "AS_CONC", "--above", 10)


@pytest.mark.parametrize("method", ["dense", "deflation", "chebyshev", "resolvent"])
def test_idaho(method):
    graph = ("--graph", data_file("arsenic/idaho_knn8_edges.csv"), "--rho-index", 109, "--method", method)
    (result,) = results(data_file("arsenic/idaho.csv"), *ARSENIC, *graph)
    assert result["rho"] == pytest.approx(1.5877299869)
    assert result["z"] == pytest.approx(33.271, abs=5e-4 + 3 * result["z_error"])
    assert result["statistic"] == pytest.approx(666.1901, abs=5e-5 + 3 * 20.02 * result["z_error"])


@pytest.mark.parametrize("where", [("--where", "STATE=ID"), ()])
def test_the_raw_national_file(where, tmp_path):
    options = ("--coords", "LON_DD,LAT_DD", "--knn", 8, "--locate", "--report", tmp_path / "page.html")
    (result,) = results(data_file("arsenic/arsenic_nov2001_usgs.txt"), *ARSENIC, *where, *options)
    assert result["pvalue"] < 1e-50 and max(c["mean_inside"] for c in result["clusters"][:2]) > 0.5
    assert ("2,194 nodes" if where else "20,043 nodes") in (tmp_path / "page.html").read_text()


def test_new_york_leukemia():
    arguments = (
        "--graph",
        data_file("ny_leukemia/NY_nb.gal"),
        "--column",
        "Cases",
        "--population",
        "POP8",
        "--rho-index",
        14,
    )
    (result,) = results(data_file("ny_leukemia/NY8_utm18.csv"), *arguments, "--permutations", 9999)
    assert result["statistic"] == pytest.approx(21.4541, abs=1e-4) and 0.0003 < result["pvalue"] < 0.003


def test_counties_name_their_unmatched_ids():
    arguments = (
        "score",
        data_file("counties/fips-unemp-16.csv"),
        "--graph",
        data_file("counties/adjacency.csv"),
        "--rho",
        0.5,
    )
    refusal = run(*arguments)
    assert (
        refusal.status == 2
        and "2 values have no node" in refusal.err
        and "17 nodes have no value" in refusal.err
    )
    assert "--drop-unmatched" in refusal.err and "3,217 nodes" in run(*arguments, "--drop-unmatched").out


def test_north_carolina_joins_by_id():
    graph, table = (
        sg.read_graph(data_file("nc_sids/ncCC89.gal")),
        pd.read_csv(data_file("nc_sids/sids2.csv"), index_col="FIPSNO"),
    )
    ordered = table.loc[graph.ids]
    expected = sg.gfss(graph, ordered["SID74"].to_numpy(), population=ordered["BIR74"].to_numpy())
    options = ("--graph", data_file("nc_sids/ncCC89.gal"), "--column", "SID74", "--population", "BIR74")
    assert results(data_file("nc_sids/sids2.csv"), *options)[0]["z"] == pytest.approx(expected.z)


def test_facebook_page_types_are_clusters():
    graph, pages = (
        sg.read_graph(data_file("facebook/facebook_edges.csv")),
        pd.read_csv(data_file("facebook/facebook_pages.csv"), index_col="id"),
    )
    scanner, shows = sg.fit(graph, 2.0, rng=0), pages["page_type"] == "tvshow"
    assert scanner.score(shows).z > 50
    top = scanner.locate(shows, rng=0, n_resamples=19, max_clusters=1, direction="raised")[0]
    assert top.size > 500 and np.mean(shows[top.nodes]) > 0.8


def test_the_multilevel_series_holds_at_floridas_few_busy_junctions():
    graph = sg.read_graph(data_file("roads/FLA.gr.xz"))
    y = np.random.default_rng(0).standard_normal((16, graph.n_nodes), np.float32)
    levels, plain = (
        sg.fit(graph, 0.01, method=method, n_probes=32, rng=0) for method in ("multilevel", "chebyshev")
    )
    difference = levels.score(y, sigma=1).statistic - plain.score(y, sigma=1).statistic
    assert levels.method == "multilevel" and difference.std() <= np.hypot(0.01, 0.01) * plain.null_sd


def test_binghamton_is_not_chained_to_other_towns():
    tracts = pd.read_csv(data_file("ny_leukemia/NY8_utm18.csv"))
    scanner = sg.fit(data_file("ny_leukemia/NY_nb.gal"), population=tracts.POP8)
    clusters = scanner.locate(tracts.Cases, sigma=1, direction="raised", rng=0, max_clusters=2)
    top, satscan = next(c for c in clusters if c.direction == "raised"), np.r_[0:6, 8:18, 34:38, 46:52]
    assert (
        top.pvalue <= 0.01 and np.isin(top.indices, satscan).sum() > len(np.union1d(top.indices, satscan)) / 2
    )


def test_cholera_centres_on_the_broad_street_pump():
    houses, pumps = (gpd.read_file(data_file(f"snow/Soho{name}.shp")) for name in ("People", "Water"))
    (result,) = results(data_file("snow/SohoPeople.shp"), "--column", "Count", "--locate", "--resamples", 199)
    top = result["clusters"][0]
    centre = houses.geometry[list(map(int, top["nodes"]))].union_all().centroid
    assert top["direction"] == "raised" and top["pvalue"] <= 0.05 and pumps.distance(centre).argmin() == 8


def test_italy_s_first_wave_leads_with_lodi():
    line = [
        "--coords",
        "long,lat",
        "--id",
        "province",
        "--column",
        "totale_casi",
        "--where",
        "day=2020-03-10",
    ]
    (result,) = results(data_file("italy/provinces.csv"), *line, "--locate", "--resamples", 99)
    top = result["clusters"][0]
    assert top["direction"] == "raised" and top["pvalue"] <= 0.05 and "Lodi" in top["nodes"]


def test_pennsylvania_s_verdict_begins_with_philadelphia():
    line = [
        "--graph",
        data_file("penn/penn_counties.geojson"),
        "--column",
        "cases",
        "--population",
        "population",
    ]
    line += ["--stratum", "race", "--stratum", "gender", "--stratum", "age", "--resamples", 199]
    text = run("locate", data_file("penn/penn_lung.csv"), *line).out
    assert "philadelphia" in next(said for said in text.splitlines() if " observed against " in said)
    (result,) = results(data_file("penn/penn_lung.csv"), *line, "--locate", "--sigma", 1)
    raised = [own for own in result["clusters"] if own["direction"] == "raised" and own["pvalue"] <= 0.01]
    assert {"philadelphia", "allegheny"} <= {county for own in raised for county in own["nodes"]}
