"""Images written by the field's own libraries, for the tests of readers and of the command."""

import warnings

import nibabel
import numpy as np
import rasterio
import xarray

UTM = rasterio.Affine(30, 0, 500_000, 0, -30, 4_100_000)
AFFINE = np.array([[-2.0, 0, 0, 10], [0, 2, 0, -12], [0, 0, 2, -7], [0, 0, 0, 1]])
LATITUDES, LONGITUDES = np.arange(10.0, 28), np.arange(200.0, 224)
BLOCK = np.s_[3:8, 4:10]


def scene(seed=0, shape=(18, 24), height=6.0):
    """Whole tenths, which packed integers hold exactly, with a raised block; NaN in one corner."""
    values = np.round(20 + np.random.default_rng(seed).normal(size=shape), 1)
    values[BLOCK] += height
    values[-4:, -5:] = np.nan
    return values


def geotiff(path, bands, transform=UTM, crs="EPSG:32611", after=None, **profile):
    bands = bands[None] if bands.ndim == 2 else bands
    size = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    profile = {"driver": "GTiff", "dtype": bands.dtype, "transform": transform, "crs": crs} | size | profile
    with warnings.catch_warnings(action="ignore"), rasterio.open(path, "w", **profile) as raster:
        if after:
            after(raster)
        raster.write(bands)
    return path


def field(values, latitudes=LATITUDES, longitudes=LONGITUDES, **attributes):
    coordinates = {"lat": latitudes, "lon": longitudes}
    if values.ndim == 3:
        days = np.datetime64("2020-01-01", "ns") + np.arange(len(values)) * np.timedelta64(1, "D")
        coordinates = {"time": days} | coordinates
    return xarray.DataArray(values, coordinates, list(coordinates), "sst", attributes)


def netcdf(path, array, **options):
    unmarked = "_FillValue" not in array.attrs
    array.to_netcdf(path, encoding={array.name: {"_FillValue": None}} if unmarked else {}, **options)
    return path


def brain(seed=0):
    values = np.random.default_rng(seed).normal(size=(10, 12, 9))
    values[2:5, 3:7, 3:6] += 6
    return values * (np.linalg.norm(np.indices(values.shape).T - [4.5, 5.5, 4], axis=-1).T < 5.5)


def nifti(path, values, affine=AFFINE, **options):
    nibabel.save(nibabel.Nifti1Image(values, affine, **options), path)
    return path
