"""The tests that the paper compares the GFSS with, and Moran's I."""

from ._inference.comparators import aggregate, energy, likelihood_ratio_scan, maximum, moran, spectral_scan

__all__ = ["aggregate", "energy", "likelihood_ratio_scan", "maximum", "moran", "spectral_scan"]
