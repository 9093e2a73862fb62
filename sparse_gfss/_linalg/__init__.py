"""Linear algebra on blocks: solvers, Chebyshev series, eigenpairs and trace probes."""
