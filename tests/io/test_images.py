"""Every way of storing one image gives the same cells and values, or a message that names the cause."""

import gzip
import struct
import sys
import tracemalloc
import zlib

import netCDF4
import nibabel
import numpy as np
import PIL.Image
import pytest
import rasterio
import xarray
from image_files import AFFINE, BLOCK, LATITUDES, LONGITUDES, UTM, brain, field, geotiff, netcdf, nifti, scene
from rasterio.enums import ColorInterp

import sparse_gfss as sg

CLEAN = scene()
SEEN = np.isfinite(CLEAN)


def coded(code, dtype, scale=1, offset=0):
    stored = np.where(SEEN, (CLEAN - offset) / scale, code)
    return (stored if np.dtype(dtype).kind == "f" else np.round(stored)).astype(dtype)


def assert_holds(image, expected=CLEAN):
    assert np.array_equal(image.mask, np.isfinite(expected))
    assert image.values[0][image.mask] == pytest.approx(expected[image.mask], abs=1e-4)


def scaled(raster):
    raster.scales, raster.offsets = [0.1], [5]


def with_alpha(raster):
    raster.colorinterp = [ColorInterp.gray, ColorInterp.alpha]


GEOTIFFS = {
    "NaN": (CLEAN, {}),
    "NaN as its code": (CLEAN, {"nodata": np.nan}),
    "a code": (coded(-9999, "f4"), {"nodata": -9999}),
    "the lowest float": (coded(np.finfo("f4").min, "f4"), {"nodata": -3.4028234663852886e38}),
    "packed": (coded(0, "u2", 0.1, 5), {"nodata": 0, "after": scaled}),
    "big-endian, tiled BigTIFF": (CLEAN, {"endianness": "big", "bigtiff": "yes", "tiled": True}),
    "alpha": (np.stack([coded(7, "f4"), 255 * SEEN.astype("f4")]), {"after": with_alpha}),
    "a mask band": (coded(7, "f4"), {"after": lambda raster: raster.write_mask(SEEN)}),
    "no coordinates": (CLEAN, {"transform": None, "crs": None}),
}


@pytest.mark.parametrize("kind", GEOTIFFS)
def test_geotiffs(kind, tmp_path):
    bands, profile = GEOTIFFS[kind]
    image = sg.read_image(geotiff(tmp_path / "a.tif", bands, **profile))
    assert len(image.names) == 1
    assert_holds(image)


PACKED = {"scale_factor": 0.1, "add_offset": 5.0}
FIELDS = {
    "NaN": field(CLEAN),
    "_FillValue": field(coded(-1, "f4"), _FillValue=np.float32(-1)),
    "missing_value in another precision": field(coded(1e20, "f4"), missing_value=1e20),
    "packed": field(coded(-3, "i2", 0.1, 5), _FillValue=np.int16(-3), **PACKED),
    "unsigned": field(
        coded(255, "u1", 0.1, 5).view("i1"), _FillValue=np.int8(-1), _Unsigned="true", **PACKED
    ),
    "a valid range": field(coded(900, "i2", 0.1, 5), valid_range=np.int16([0, 500]), **PACKED),
    "an unpacked valid range": field(coded(900, "i2", 0.1, 5), valid_range=np.float32([0, 50]), **PACKED),
    "dimensions of length one": field(CLEAN[None]).expand_dims(depth=[5.0], axis=2),
}


@pytest.mark.parametrize("kind", FIELDS)
@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_netcdf_files_and_their_arrays(kind, format, tmp_path):
    FIELDS[kind].to_dataset().to_netcdf(tmp_path / "a.nc", format=format, encoding={})
    assert_holds(sg.read_image(tmp_path / "a.nc"))
    assert np.array_equal(sg.as_graph(FIELDS[kind]).grid.mask, SEEN)


def test_an_array_that_xarray_has_decoded(tmp_path):
    decoded = xarray.load_dataarray(netcdf(tmp_path / "a.nc", FIELDS["a valid range"]))
    assert sg.gfss(decoded, rho=1.0).statistic == pytest.approx(sg.gfss(field(CLEAN), rho=1.0).statistic)


@pytest.mark.parametrize("code", [1e20, -3.4028235e38, 9.96921e36, -9999, np.inf])
def test_undeclared_codes(code, tmp_path):
    for path in (
        geotiff(tmp_path / "a.tif", coded(code, "f4")),
        netcdf(tmp_path / "a.nc", field(coded(code, "f4"))),
    ):
        with pytest.warns(sg.InputWarning, match="20 cells"):
            assert_holds(sg.read_image(path))
        assert_holds(sg.read_image(path, missing=[code]))


def test_what_only_may_be_a_code_is_named_and_kept(tmp_path):
    for code, message in ((65535, "--missing 65535"), (0, "exactly zero in 5%")):
        with pytest.warns(sg.InputWarning, match=message):
            values = np.where(SEEN, 1000 * CLEAN + np.arange(24), code).astype("u2")
            assert sg.read_image(geotiff(tmp_path / "a.tif", values)).mask.all()
    assert_holds(sg.read_image(geotiff(tmp_path / "a.tif", CLEAN * 1e18)), CLEAN * 1e18)
    counts = np.random.default_rng(0).poisson(0.1, (30, 30)).astype("u1")
    assert sg.read_image(geotiff(tmp_path / "a.tif", counts)).mask.all()


def test_variables(tmp_path):
    both = xarray.Dataset(
        {"sst": field(CLEAN), "ice": field(-CLEAN), "lat_bnds": (("lat", "nv"), np.ones((18, 2)))}
    )
    both.to_netcdf(tmp_path / "a.nc", group="ocean")
    with pytest.raises(sg.InputError, match=r"\(ocean/sst, ocean/ice\).*--variable"):
        sg.read_image(tmp_path / "a.nc")
    with pytest.raises(sg.InputError, match="no variable 'salt'"):
        sg.read_image(tmp_path / "a.nc", variable="salt")
    with pytest.raises(sg.InputError, match="sst, ice"):
        sg.fit(both)
    assert_holds(sg.read_image(tmp_path / "a.nc", variable="ocean/ice"), -CLEAN)


@pytest.mark.parametrize(
    ("attributes", "second"),
    [
        ({"units": "days since 2000-02-29", "calendar": "360_day"}, "2000-02-30"),
        ({"units": "months since 2000-1-1"}, "1"),
    ],
)
def test_other_calendars(attributes, second, tmp_path):
    array = field(np.stack([CLEAN] * 3)).assign_coords(time=("time", [0, 1, 2], attributes))
    image = sg.read_image(netcdf(tmp_path / "a.nc", array))
    assert image.names[1] == second
    sg.write_clusters(tmp_path / "b.nc", sg.fit(image, 1.0), [[], [], []], like=image)
    with netCDF4.Dataset(tmp_path / "b.nc") as written:
        assert written["time"][:].tolist() == [0, 1, 2] and written["time"].units == attributes["units"]


def test_a_field_is_matched_by_its_coordinates():
    stack = field(np.stack([scene(seed) for seed in range(3)]))
    scanner = sg.fit(stack, 1.0)
    expected = scanner.score(stack.values[:, SEEN]).z
    layouts = [
        stack.transpose("lon", "time", "lat"),
        stack.isel(lat=slice(None, None, -1)),
        stack.assign_coords(lon=LONGITUDES - 360).rename(lon="longitude"),
        list(stack),
        stack.chunk({"time": 1}),
    ]
    for layout in layouts:
        assert scanner.score(layout).z == pytest.approx(expected)
    assert [result.z for result in scanner.stream(layouts[0])] == pytest.approx(expected)
    assert scanner.score(stack).to_frame().index[2] == "2020-01-03"
    with pytest.raises(sg.InputError, match="another grid"):
        scanner.score(stack.assign_coords(lat=LATITUDES + 0.5))
    with pytest.raises(sg.InputError, match=r"lat .* out of order"):
        sg.fit(stack.isel(lat=[0, 2, 1, 3]))


def test_a_labelled_matrix_is_still_a_matrix():
    assert sg.as_graph(xarray.DataArray(sg.torus(3).adjacency.toarray())).n_nodes == 9


@pytest.mark.parametrize("start", [0, -180])
@pytest.mark.parametrize("repeated", [False, True])
def test_the_seam_of_a_global_grid_closes(start, repeated):
    latitudes, longitudes = np.arange(82.5, -90, -15), start + 15.0 * np.arange(24 + repeated)
    values = np.random.default_rng(0).normal(size=(12, 24))[:, np.arange(24 + repeated) % 24] / 100
    values[np.ix_((latitudes > 0) & (latitudes < 30), (longitudes - start + 30) % 360 < 50)] += 9
    array = field(values, latitudes, longitudes)
    scanner = sg.fit(array, 1.0)
    assert (scanner.graph.adjacency != sg.grid_graph((12, 24), wrap=1).adjacency).nnz == 0
    cluster = scanner.locate(array, n_resamples=0)[0]
    assert (cluster.size, cluster.axes, cluster.unit) == (8, ("lon", "lat"), "km")
    assert cluster.centre == pytest.approx((start + 352.5, 15), abs=0.3)
    assert np.ravel(cluster.bounding_box) == pytest.approx([start + 322.5, 0, start + 22.5, 30])
    assert cluster.area == pytest.approx(510.07e6 / 2 * np.sin(np.radians(30)) * 60 / 360, rel=1e-3)
    assert np.array_equal(scanner.graph.to_array(values[:, :24].ravel()), values)


def test_cells_that_are_not_square(tmp_path):
    expected = sg.grid_graph(SEEN, spacing=(2, 1)).adjacency
    path = geotiff(tmp_path / "a.tif", CLEAN, rasterio.Affine(30, 0, 0, 0, -60, 0))
    for source in (path, field(CLEAN, 2 * LATITUDES)):
        assert (sg.as_graph(source).adjacency != expected).nnz == 0


@pytest.mark.parametrize("transform", [UTM, rasterio.Affine(24, -18, 500_000, -18, -24, 4_100_000)])
def test_a_place_in_a_rasters_coordinates(transform, tmp_path):
    image = sg.read_image(geotiff(tmp_path / "a.tif", scene(height=50), transform))
    scanner = sg.fit(image, 1.0)
    clusters = scanner.locate(image, n_resamples=0)[:1]
    corners = np.array([[4, 3, 1], [4, 8, 1], [10, 3, 1], [10, 8, 1]]) @ np.reshape(transform[:6], (2, 3)).T
    assert clusters[0].centre == pytest.approx(corners.mean(axis=0), abs=1e-6)
    assert np.ravel(clusters[0].bounding_box) == pytest.approx([*corners.min(0), *corners.max(0)], abs=1e-6)
    assert (clusters[0].area, clusters[0].unit) == (pytest.approx(30 * 900), "m")
    sg.write_clusters(tmp_path / "b.tif", scanner, clusters, like=image)
    with rasterio.open(tmp_path / "b.tif") as written:
        assert (written.transform, written.crs.to_epsg()) == (transform, 32611)
        assert (written.read(1)[BLOCK] == 1).all() and written.read().sum() == 30


@pytest.mark.parametrize("kind", ["a.tif", "a.nc"])
@pytest.mark.parametrize("name", ["b.tif", "b.nc", "b.nii"])
def test_labels_in_another_format_lie_in_the_same_place(kind, name, tmp_path):
    geotiff(tmp_path / "a.tif", scene(height=50))
    netcdf(tmp_path / "a.nc", field(scene(height=50)).T)
    image = sg.read_image(tmp_path / kind)
    scanner = sg.fit(image, 1.0)
    cluster = scanner.locate(image, n_resamples=0)[0]
    sg.write_clusters(tmp_path / name, scanner, [cluster])
    written = sg.read_image(tmp_path / name)
    cells = np.argwhere(written.values[0] == 1)
    centre = written.frame.regular_affine() @ [*cells.mean(axis=0), 1]
    assert len(cells) == 30 and centre[:2] == pytest.approx(cluster.centre, abs=0.02)


def test_volumes(tmp_path):
    values = brain()
    expected = np.where(values == 0, np.nan, values)
    packed = nibabel.Nifti1Image(values, AFFINE, dtype=np.int16)
    big = nibabel.Nifti1Image(values, AFFINE, nibabel.Nifti1Header(endianness=">"), dtype=np.float32)
    volumes = [
        packed,
        big,
        nibabel.Nifti2Image(expected, AFFINE),
        nibabel.Nifti1Image(values[..., None], AFFINE),
    ]
    for k, volume in enumerate(volumes):
        nibabel.save(volume, path := tmp_path / f"{k}.nii{'.gz' * (k % 2)}")
        assert_holds(sg.read_image(path), expected)
        assert np.array_equal(sg.as_graph(nibabel.load(path)).grid.mask, values != 0)


def test_a_volume_is_matched_by_its_affine(tmp_path):
    volume = nibabel.Nifti1Image(brain(), AFFINE)
    sg.fit(volume, 1.0).save(tmp_path / "model")
    scanner = sg.load(tmp_path / "model")
    turned = volume.as_reoriented([[2, -1], [0, 1], [1, -1]])
    assert scanner.score(turned).z == scanner.score(brain()).z
    cluster = scanner.locate(turned, n_resamples=0)[0]
    cells = np.argwhere(scanner.graph.to_array(np.isin(scanner.ids, cluster.nodes), False))
    assert cluster.centre == pytest.approx(nibabel.affines.apply_affine(AFFINE, cells).mean(axis=0))
    assert (cluster.volume, cluster.unit) == (pytest.approx(8 * cluster.size), "mm")
    series = nibabel.concat_images([volume] * 3)
    assert [result.z for result in scanner.stream(series)] == pytest.approx([scanner.score(volume).z] * 3)


def test_masks(tmp_path):
    inside = (brain() != 0) & (np.arange(9) < 6)
    path, mask = nifti(tmp_path / "a.nii", brain()), nibabel.Nifti1Image(inside.astype("u1"), AFFINE)
    nibabel.save(nibabel.as_closest_canonical(mask), tmp_path / "mask.nii")
    assert np.array_equal(sg.read_image(path, mask=tmp_path / "mask.nii").mask, inside)
    assert np.array_equal(sg.grid_graph(mask).grid.mask, inside)
    moved = AFFINE + np.eye(4, k=3)
    for values, affine in ((inside, moved), (inside[1:], AFFINE), (inside, AFFINE @ np.diag([1.5, 1, 1, 1]))):
        with pytest.raises(sg.InputError, match=r"mask .* another grid"):
            sg.read_image(path, mask=nifti(tmp_path / "mask.nii", values.astype("u1"), affine))
    raster, top = geotiff(tmp_path / "a.tif", CLEAN), np.indices(CLEAN.shape)[0] < 9
    assert np.array_equal(sg.read_image(raster, mask=geotiff(tmp_path / "m.tif", top.astype("u1"))).mask, top)
    with pytest.raises(sg.InputError, match="coordinate system differs"):
        sg.read_image(raster, mask=geotiff(tmp_path / "m.tif", top.astype("u1"), crs="EPSG:32612"))
    with pytest.raises(sg.InputError, match="marks no cell"):
        sg.read_image(raster, mask=geotiff(tmp_path / "m.tif", np.zeros(top.shape, "u1")))
    north_up = geotiff(
        tmp_path / "m.tif", top.astype("u1"), rasterio.Affine(1, 0, -160.5, 0, -1, 27.5), "EPSG:4326"
    )
    assert np.array_equal(
        sg.read_image(netcdf(tmp_path / "a.nc", field(CLEAN)), mask=north_up).mask, ~top & SEEN
    )


def test_pictures(tmp_path):
    grey, path = coded(0, "u1", 0.2), tmp_path / "a.png"
    alpha, expected = 255 * SEEN.astype("u1"), np.where(SEEN, grey, np.nan)
    for channels in ([grey, alpha], [grey, grey, grey, alpha]):
        PIL.Image.fromarray(np.dstack(channels)).save(path)
        assert sg.read_image(path).names == ["grey"]
        assert_holds(sg.read_image(path), expected)
    for picture in (PIL.Image.fromarray(grey), PIL.Image.fromarray(grey).convert("P")):
        picture.save(path, transparency=0)
        assert_holds(sg.read_image(path), expected)
    PIL.Image.fromarray(grey * np.uint16(257)).save(path, transparency=0)
    assert_holds(sg.read_image(path), 257 * expected)
    colours = np.random.default_rng(0).integers(1, 60000, (3, 5, 6), "u2")
    PIL.Image.fromarray(np.dstack(list(colours.astype("u1")))).save(path)
    assert sg.read_image(path).names == ["red", "green", "blue"]
    assert np.array_equal(sg.read_image(path).values, colours.astype("u1"))
    geotiff(path, colours, None, None, driver="PNG")
    assert np.array_equal(sg.read_image(path).values, colours)


def oversized(folder):
    header = nibabel.Nifti1Header()
    header.set_data_shape((30_000,) * 3)
    (folder / "a.nii.gz").write_bytes(gzip.compress(header.binaryblock + bytes(100)))
    chunk = b"IHDR" + struct.pack(">IIBBBBB", 10**6, 10**6, 8, 0, 0, 0, 0)
    (folder / "a.png").write_bytes(
        b"\x89PNG\r\n\x1a\n\0\0\0\r" + chunk + struct.pack(">I", zlib.crc32(chunk))
    )
    size = {"height": 200_000, "width": 200_000, "blockxsize": 4096, "blockysize": 4096}
    rasterio.open(
        folder / "a.tif",
        "w",
        "GTiff",
        count=1,
        dtype="float32",
        transform=UTM,
        tiled=True,
        sparse_ok=True,
        **size,
    ).close()
    for name, length in (("a.nc", 40_000), ("b.nc", 10**9)):
        with netCDF4.Dataset(folder / name, "w") as root:
            for dim in ("y", "x"):
                root.createDimension(dim, length)
                root.createVariable(dim, "f8", (dim,), chunksizes=(100,))
            root.createVariable("v", "f4", ("y", "x"), chunksizes=(100, 100))
    return list(folder.iterdir())


def test_a_header_past_the_limit_is_refused_before_anything_is_allocated(tmp_path):
    paths = oversized(tmp_path)
    tracemalloc.start()
    try:
        for path in paths:
            with pytest.raises(sg.InputError, match="limit of 500,000,000 cells"):
                sg.read_image(path)
        assert len(paths) == 5 and tracemalloc.get_traced_memory()[1] < 3e7
    finally:
        tracemalloc.stop()


def test_damaged_files(tmp_path):
    PIL.Image.fromarray(coded(0, "u1", 0.2)).save(tmp_path / "a.png")
    paths = [
        tmp_path / "a.png",
        geotiff(tmp_path / "a.tif", CLEAN),
        netcdf(tmp_path / "a.nc", field(CLEAN)),
        netcdf(tmp_path / "b.nc", field(CLEAN), format="NETCDF3_CLASSIC"),
        nifti(tmp_path / "a.nii", brain()),
        nifti(tmp_path / "a.nii.gz", brain()),
    ]
    for path in paths:
        whole = path.read_bytes()
        for kept in (0, 20, len(whole) // 2, len(whole) * 4 // 5):
            path.write_bytes(whole[:kept])
            with pytest.raises(sg.InputError, match=path.name):
                sg.read_image(path)


@pytest.mark.parametrize(
    ("name", "module"), [("a.tif", "rasterio"), ("a.nc", "netCDF4"), ("a.nii", "nibabel")]
)
def test_a_missing_reader_is_named(name, module, tmp_path, monkeypatch):
    (
        geotiff(tmp_path / "a.tif", CLEAN),
        netcdf(tmp_path / "a.nc", field(CLEAN)),
        nifti(tmp_path / "a.nii", brain()),
    )
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(sg.InputError, match=rf"needs {module}.*pip install.*\[images\]"):
        sg.read_image(tmp_path / name)
