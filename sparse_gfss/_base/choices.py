"""The choices that public options offer. A check reads them with `typing.get_args`."""

from typing import Literal

Method = Literal["auto", "dense", "deflation", "chebyshev", "resolvent", "multilevel"]
SolverName = Literal["auto", "direct", "multigrid", "jacobi"]
Components = Literal["joint", "separate"]
WeightMeaning = Literal["similarity", "ignore", "invert"]
Contiguity = Literal["queen", "rook"]
GraphFormat = Literal[
    "edges", "matrix", "mtx", "metis", "dimacs", "gml", "pajek", "adjlist", "inla", "lgl", "sif", "nwk",
    "gal", "gwt", "npz", "npy", "mat", "graphml", "gexf",
]  # fmt: skip

NanPolicy = Literal["raise", "omit", "mask"]
NullName = Literal["calibrated", "cumulants", "gaussian", "normal", "bound"]
BackgroundName = Literal["independent", "correlated"]
ResamplingName = Literal["model", "shuffle"]

Direction = Literal["raised", "lowered"]
Directions = Literal["both", "raised", "lowered"]
SearchName = Literal["likelihood", "level-sets"]
Adjustment = Literal["time", "place", "both"]
