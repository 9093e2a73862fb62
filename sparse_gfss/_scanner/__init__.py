"""Fitting a graph, and everything that can be asked of the fit."""
