"""Graphs: validation, ids, builders, and the ordered Laplacian that the engines use."""
