"""The shared examples of tables, layers and genes that were misread, each with its right outcome.

Wherever a message names a remedy, the test goes on to apply it.
"""

import json
from pathlib import Path

import anndata
import geopandas as gp
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import reference as ref
from command import refusal, scored

import sparse_gfss as sg

GRID = "--graph edges.csv --id district"
PEOPLE = f"{GRID} --column cases --population people"
BLOCK = ["D00", "D01", "D05", "D06", "D10", "D11"]


def located(line, resamples=39):
    """The strongest cluster, with the account and the warnings."""
    found = scored(f"{line} --locate --max-clusters 1 --resamples {resamples}")
    found.top = next(iter(found.result["clusters"]), {"pvalue": 1})
    return found


def figures(found):
    return [found.top.get(name) for name in ("nodes", "first", "last", "observed", "expected", "pvalue")]


def is_noise_of(n_steps, found):
    return found.top["pvalue"] > 0.1 and f"{n_steps} steps" in found.notes and "absent" not in found.notes


def test_week_numbers_and_late_reports_invent_no_steps(case):
    case("year_week_numbers")
    dated = located(f"dates.csv --time week {PEOPLE}")
    assert is_noise_of(12, dated) and figures(located(f"year_week.csv --time week {PEOPLE}")) == figures(
        dated
    )
    assert "with their year" in refusal(f"week_only.csv --time week {PEOPLE}")
    assert "40 of the 52 steps" in scored(f"week_only.csv --time week --time-step 1 {PEOPLE}").err
    case("late_weekly_report")
    assert figures(located(f"one_day_late.csv --time week {PEOPLE}")) == figures(dated)
    case("mmwr_weeks")
    for year in (2025, 2026):
        found = located(f"winter_{year}.csv --time week {PEOPLE}")
        assert is_noise_of(12, found) and "--weeks mmwr" in found.err
        assert not scored(f"winter_{year}.csv --time week --weeks mmwr {PEOPLE}").err
    assert "--weeks mmwr" in refusal(f"winter_2025.csv --time week --weeks iso {PEOPLE}")


@pytest.mark.parametrize(
    "file", ["year_dash_week", "excel_months", "year_m_month", "financial_years", "some_serials"]
)
def test_date_spellings(case, file):
    case("date_spellings")
    assert is_noise_of(4, located(f"{file}.csv --time when {PEOPLE}"))
    assert "line 62" in refusal(f"one_blank.csv --time when {PEOPLE}")


@pytest.mark.parametrize(
    ("times", "options", "starts"),
    [
        (["2024-001", "2024-002"], {}, ["2024-01-01", "2024-01-02"]),
        (["24-Mar-01", "24-Mar-02"], {"date_order": "ymd"}, ["2024-03-01", "2024-03-02"]),
        (pd.period_range("2024-01-01", periods=2, freq="Q-MAR"), {}, ["2024-01-01", "2024-04-01"]),
        (pd.period_range("2024-01-01", periods=2, freq="W"), {}, ["2024-01-01", "2024-01-08"]),
        (["20240301T120000", "20240301T130000"], {}, ["2024-03-01 12:00", "2024-03-01 13:00"]),
        (["2024-03-01T12", "2024-03-01T13"], {}, ["2024-03-01 12:00", "2024-03-01 13:00"]),
        (["01JAN2024:10:00:00", "01JAN2024:11:00:00"], {}, ["2024-01-01 10:00", "2024-01-01 11:00"]),
        (["2024\u5e741\u670831\u65e5", "2024\u5e742\u67081\u65e5"], {}, ["2024-01-31", "2024-02-01"]),
        ([2023.09, 2023.10], {}, ["2023-09-01", "2023-10-01"]),
        (["2000-2004", "2005-2009"], {}, ["2000-01-01", "2005-01-01"]),
        (["2025-W53", "2026-W01"], {"weeks": "mmwr"}, ["2025-12-28", "2026-01-04"]),
    ],
)
def test_times_in_python(times, options, starts):
    table = sg.pivot(pd.DataFrame({"p": 0, "t": times, "v": 1.0}), place="p", time="t", value="v", **options)
    assert table.index.tolist() == pd.to_datetime(starts).tolist()


def test_satscan_s_dates_censuses_and_study_period(case):
    case("satscan_date_order")
    days, months = located("days.cas"), located("months.cas --geo days.geo")
    assert "12 steps of 1D" in days.notes and days.top["first_time"].startswith("2015-11")
    assert "12 steps of 1M" in months.notes and figures(months) == figures(days)
    case("satscan_census_on_other_scale")
    long, short = (located(f"{name}.cas --geo study.geo --pop study.pop") for name in ("long", "study"))
    assert short.top["pvalue"] > 0.1 and short.top["expected"] == pytest.approx(
        long.top["expected"], rel=1e-3
    )
    case("study_ends_after_last_case")
    line = "stale.cas --prospective --max-duration 7 --direction raised"
    assert "today is taken to be 2024-02-19" in located(line).notes
    assert located(f"{line} --end 2024-02-29").top["pvalue"] > 0.1


def test_satscan_s_other_fields_and_files(case):
    case("satscan_attribute_as_time")
    assert "normal" in (message := refusal("weight.cas")) and "--cas-field measurement" in message
    found = located("weight.cas --cas-field measurement")
    assert found.result["z"] == pytest.approx(scored("means.csv --coords x,y --column mean").result["z"])
    assert (
        found.top["direction"] == "raised"
        and len(found.top["nodes"]) >= 4
        and set(found.top["nodes"]) <= set(BLOCK)
    )
    case("satscan_cases_alone")
    assert "--locate" in refusal("fever.cas") and located("fever.cas").top["pvalue"] > 0.1
    case("satscan_valid_files_refused")
    assert located("study.cas --pop wizard.pop").top["observed"] == 146
    assert "2 strata" in located("strata.cas --geo study.geo").notes
    assert figures(located("study.cas --geo twice.geo")) == figures(located("study.cas"))
    case("satscan_layer_joined_by_row")
    located("study.cas --graph zones.geojson --direction raised --clusters out.gpkg")
    assert gp.read_file("out.gpkg").query("cluster == 1").zone.tolist() == [1, 2, 5, 6]


def test_satscan_s_network_holds_distances(tmp_path):
    (tmp_path / "roads.nwk").write_text("a b 2\nb c 4\nd\n")
    graph = sg.read_graph(tmp_path / "roads.nwk")
    weights = pd.DataFrame(graph.adjacency.toarray(), graph.ids, graph.ids)
    assert weights["b"].to_dict() == {"a": 1 / 2, "b": 0, "c": 1 / 4, "d": 0}


def test_a_population_is_not_summed_over_rows(case):
    case("population_summed")
    full, sparse = (
        located(f"{name}.csv --time day --time-step 1W --duplicates sum {PEOPLE}")
        for name in ("with_zeros", "without_zeros")
    )
    assert figures(full) == figures(sparse)
    assert (sparse.top["nodes"], sparse.top["first_time"], sparse.top["observed"]) == (
        BLOCK,
        "2024-02-05",
        87,
    )
    assert sparse.top["expected"] == pytest.approx(29.7, abs=0.05)


def test_strata(case):
    case("stratum_blanks")
    line = f"deaths.csv --time year --stratum age {PEOPLE}"
    assert "line 102" in (message := refusal(line)) and "--nan-policy mask" in message
    assert located(f"{line} --nan-policy mask").top["pvalue"] > 0.05
    case("stratum_total_rows")
    found = located(f"bands_and_total.csv --time year --stratum age --sigma 1 {PEOPLE}")
    assert (found.top["observed"], round(found.top["expected"], 1)) == (323, 197.3) and "twice" in found.err
    assert (found.account["total_read"], found.account["total_tested"]) == (4970, 2485)
    case("stratum_one_period")
    by_hand = scored("by_hand.csv --graph edges.csv --column cases --expected expected").result["pvalue"]
    for flags in ("", "--locate --resamples 19", "--time year", "--time year --locate --resamples 19"):
        result = scored(f"deaths.csv {PEOPLE} --stratum age {flags}").result
        assert result["pvalue"] == pytest.approx(by_hand, rel=0.01) == pytest.approx(0.25, abs=0.05)


def test_absent_rows_are_not_always_zeros(case):
    case("trials_absent_rows")
    stated, absent = (
        located(f"{name}.csv {GRID} --time week --column positive --trials tests")
        for name in ("zero_tests", "absent_rows")
    )
    assert figures(absent) == figures(stated) and absent.top["pvalue"] > 0.5
    case("area_codes_change")
    for baseline in ("--population people", "--expected margins"):
        line = f"cases.csv --graph edges.csv --id county --time week --column cases {baseline}"
        assert "--drop-unmatched" in refusal(f"{line} --locate")
        found = located(f"{line} --drop-unmatched")
        assert found.top["pvalue"] > 0.1 and found.account["rows_left_out"] == 48
        assert "6 places" in found.err and "stop reporting after 2022-03-21" in found.err


def test_running_totals_and_revisions(case):
    case("cumulative_counts")
    assert "--cumulative" in scored(f"running_totals.csv --time week {PEOPLE}").err
    found = located(f"running_totals.csv --time week --cumulative {PEOPLE}")
    assert figures(found) == figures(located(f"new.csv --time week {PEOPLE}")) and is_noise_of(12, found)
    assert found.account["total_read"] == found.account["total_tested"] == pd.read_csv("new.csv").cases.sum()
    case("negative_revision")
    for baseline in ("--population people --nan-policy mask", "--expected margins"):
        line = f"revised.csv --time week {GRID} --column cases {baseline}"
        assert "D13 on 2024-01-08 is negative" in refusal(f"{line} --locate")
        for remedy in ("zero", "mask"):
            assert located(f"{line} --negative {remedy}").top["pvalue"] > 0.1


def test_line_lists(case):
    case("line_list")
    flags = f"{GRID} --time day --expected margins --duplicates sum"
    counted = located(f"counted.csv {flags}")
    assert "--count-rows" in refusal(f"cases_with_age.csv {flags} --locate") and counted.top["pvalue"] > 0.1
    for line in ("cases.csv", "cases_with_age.csv --count-rows"):
        assert figures(located(f"{line} {flags}")) == figures(counted)
    case("line_list_with_coordinates")
    flags = (
        "--coords x,y --time date --time-step 1M --expected margins --direction raised --clusters out.gpkg"
    )
    top = located(f"cases.csv {flags}").top
    inside = gp.read_file("out.gpkg").query("cluster == 1")
    assert top["pvalue"] <= 0.05 and top["first_time"] == top["last_time"] == "2024-06"
    assert inside.geometry.x.mean() < 2 and inside.geometry.y.mean() < 2


def test_values_of_another_kind(case):
    case("raster_nodata")
    line = "pixels.npy --graph grid.npz"
    advice = scored(line).err.partition("pass ")[2].splitlines()[0]
    for flags in (advice, "--missing=-3.4028235e38 --nan-policy mask"):
        assert scored(f"{line} {flags}").result["pvalue"] == pytest.approx(0.869, abs=0.02)
    case("p_values_as_scores")
    line = "genes.csv --graph network.sif --column pvalue"
    genes = pd.read_csv("genes.csv")
    assert "--p-values" in scored(line).err
    assert set(located(f"{line} --p-values --direction raised").top["nodes"]) >= set(
        genes.gene[genes.pvalue < 1e-14]
    )
    case("sites_at_zero_zero")
    line = "sites.csv --coords lon,lat --great-circle --column pm"
    warning = scored(line).err
    assert "12 sites" in warning and "--nan-policy omit" in warning and "--duplicates" not in warning
    assert scored(f"{line} --nan-policy omit").result["n_observed"] == 60


def test_keys_of_layers(case):
    case("geojson_number_ids")
    line = "values.csv --column value --graph"
    assert "--graph-id" in refusal(f"{line} number_ids.geojson")
    numbers, texts = (
        scored(f"{line} {kind}_ids.geojson --graph-id id").result for kind in ("number", "text")
    )
    assert numbers["z"] == pytest.approx(texts["z"]) and numbers["pvalue"] == pytest.approx(0.0205, abs=0.005)
    case("layer_feature_ids_dropped")
    gp.read_file("areas.geojson").assign(zone=range(7001, 7017)).to_file("areas.gpkg", FID="zone")
    by_id = scored("values.csv --id id --graph areas.geojson --graph-id id").result["z"]
    assert scored("values.csv --id id --graph areas.gpkg --graph-id zone").result["z"] == pytest.approx(by_id)
    located("areas.geojson --column level --clusters out.geojson")
    assert [item["id"] for item in json.loads(Path("out.geojson").read_text())["features"]] == [
        *range(7001, 7017)
    ]
    case("layer_repeated_shapes")
    assert "--duplicates mean" in scored("years.geojson --column value").err
    merged = scored("years.geojson --column value --id district --duplicates mean").result
    assert merged["pvalue"] == pytest.approx(0.58, abs=0.02)
    case("constant_id_column")
    for flags in ("", "--duplicates sum", "--by-position", "--id none"):
        found = scored(f"houses.geojson --column Count {flags}")
        assert (found.result["n_observed"], found.err) == (20, "")


def test_odd_layers_are_read(case):
    case("geojson_in_metres")
    found = scored("wells.geojson --column value")
    assert found.result["z"] == pytest.approx(scored("wells.csv --coords x,y --column value").result["z"])
    assert "flat coordinates" in found.err
    case("layer_list_property_crash")
    assert scored("areas.geojson --column level").result["n_observed"] == 16


def test_genes_in_other_layers_and_coordinates(case):
    case("genes_log_normalised")
    assert "--layer counts" in scored("slide.h5ad --column 14").err
    assert min(row["qvalue"] for row in scored("slide.h5ad --layer counts").results) > 0.05
    assert "normalised" not in scored("slide.h5ad --column 14 --population none").err
    case("genes_field_coordinates")
    assert "--spatial-key spatial_fov" in scored("cells.h5ad --population total").err
    assert scored("cells.h5ad --population total --spatial-key spatial_fov").result["pvalue"] < 1e-6


@pytest.mark.filterwarnings("ignore")
def test_anndata_that_is_raw_lazy_or_without_x(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    places = np.column_stack(np.divmod(np.arange(100.0), 10))
    counts = np.random.default_rng(0).poisson(3, (100, 20)).astype("f4")
    counts[(places < 3).all(axis=1), 19] += 10
    slide = anndata.AnnData(
        counts, var=pd.DataFrame(index=[f"g{k}" for k in range(20)]), obsm={"spatial": places}
    )
    slide.obs["sample"] = "one"
    slide.obs["total"] = counts.sum(axis=1)
    whole = sg.score_anndata(slide.copy(), population="total", rng=0)
    if hasattr(anndata.experimental, "read_lazy"):
        slide.write_zarr("slide.zarr")
        for options in ({}, {"population": "total", "library_key": "sample"}):
            lazy = sg.score_anndata(anndata.experimental.read_lazy("slide.zarr"), rng=0, **options)
            assert lazy.z.tolist() == pytest.approx(whole.z.tolist())
    slide.raw = slide
    few = slide[:, :5].copy()
    few.write_h5ad("slide.h5ad")
    assert "--layer raw" in refusal("slide.h5ad --column g19")
    assert scored("slide.h5ad --column g19 --layer raw").result["z"] == pytest.approx(whole.z["g19"])
    assert len(sg.score_anndata(few, layer="raw")) == 20 and few.var.gfss_z.tolist() == pytest.approx(
        whole.z[:5].tolist()
    )
    anndata.AnnData(layers={"counts": counts}, obsm={"spatial": places}).write_h5ad("bare.h5ad")
    assert "--layer" in refusal("bare.h5ad") and len(scored("bare.h5ad --layer counts").results) == 20


def test_gexf_takes_a_named_weight(tmp_path):
    nx.write_gexf(nx.Graph([(0, 1, {"flow": 2.0}), (1, 2, {"flow": 5.0})]), tmp_path / "g.gexf")
    assert sorted(sg.read_graph(tmp_path / "g.gexf", weight="flow").adjacency.data) == [2, 2, 5, 5]


def test_a_transposed_table_with_gaps_and_a_nameless_metis_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    grid = ref.grid(8).tolil()
    Path("mesh.dat").write_text(
        "64 112\n" + "".join(" ".join(str(k + 1) for k in row) + "\n" for row in grid.rows)
    )
    y = ref.noise(2, 64)
    pd.DataFrame(y[:, :24], ["a", "b"], range(1, 25)).to_csv("wide.csv")
    found = scored("wide.csv --graph mesh.dat --rho 0.5 --nan-policy omit")
    right = ref.Exact(grid[:24, :24].tocsr()).z(y[:, :24], 0.5, None)
    assert [row["z"] for row in found.results] == pytest.approx(right)


def test_italy_from_its_running_totals():
    path = ref.data_file("italy/provinces.csv")
    flags = "--coords long,lat --great-circle --id province --time day --expected margins --negative zero"
    found = located(f"{path} {flags} --column totale_casi --cumulative --direction raised", 19)
    assert figures(found) == figures(located(f"{path} {flags} --column new --direction raised", 19))
    assert "Lodi" in found.top["nodes"] and "60 negative counts" in found.notes
    assert found.account["total_read"] == pd.read_csv(path).groupby("province").totale_casi.last().sum()


def test_pennsylvania_standardised():
    folder = ref.data_file("penn")
    strata = ["race", "gender", "age"]
    flags = "--column cases --population population --stratum race --stratum gender --stratum age"
    files = f"{folder}/penn_lung.csv --graph {folder}/penn_counties.geojson"
    top = located(f"{files} {flags} --direction raised --max-share 0.15").top
    assert (top["nodes"], top["observed"], round(top["expected"], 1)) == (["philadelphia"], 1415, 1219.1)
    table = pd.read_csv(folder / "penn_lung.csv")
    observed, expected = sg.standardise(table, table, place="county", strata=strata)
    assert (observed["philadelphia"], round(expected["philadelphia"], 1)) == (1415, 1219.1)
