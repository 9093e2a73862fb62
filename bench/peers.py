"""The same statistic with other tools, each tuned as an expert would."""

import numpy as np
from graphs import laplacian
from numpy.polynomial import chebyshev
from scipy import sparse
from scipy.sparse import csgraph, linalg

import sparse_gfss as sg
from sparse_gfss._engines.protocol import Settings
from sparse_gfss._engines.survey import Survey
from sparse_gfss._graph.laplacian import Laplacian


class Recipe:
    """The paper's sparse formula in SciPy: splu, eigsh on that factor, and 256 probes.

    It is told how many eigenvalues lie below rho, which spares it a search.
    """

    def __init__(self, graph, rho, count):
        n, self.rho = graph.n_nodes, rho
        grounded = sparse.csc_matrix(laplacian(graph)[1:, 1:])
        self.factor = linalg.splu(
            grounded,
            "MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            relax=1,
            panel_size=1,
            options={"SymmetricMode": True},
        )
        inverse = linalg.LinearOperator((n, n), self._solve, dtype=float)
        rng = np.random.default_rng(0)
        values, vectors = linalg.eigsh(inverse, count + 2, tol=1e-8, v0=rng.standard_normal(n))
        self.vectors = np.ascontiguousarray(vectors[:, values > 1 / rho].T)
        trace = squares = 0.0
        for _ in range(16):
            _, rest, image = self._split(rng.choice([-1.0, 1.0], (16, n)))
            image -= (image @ self.vectors.T) @ self.vectors
            trace, squares = (
                trace + rho * np.vdot(rest, image) / 256,
                squares + rho**2 * np.vdot(image, image) / 256,
            )
        self.trace, self.null_sd = len(self.vectors) + trace, np.sqrt(2 * (len(self.vectors) + squares))

    def _solve(self, rows):
        solution = np.zeros(rows.shape)
        solution[..., 1:] = self.factor.solve((rows - rows.mean(axis=-1, keepdims=True))[..., 1:].T).T
        solution -= solution.mean(axis=-1, keepdims=True)
        return solution

    def _split(self, rows):
        loadings = rows @ self.vectors.T
        rest = rows - loadings @ self.vectors
        # SuperLU is quickest with a few right sides at a time.
        return loadings, rest, np.vstack([self._solve(rest[k : k + 2]) for k in range(0, len(rest), 2)])

    def z(self, y):
        energies = []
        for start in range(0, len(y), 16):
            loadings, rest, image = self._split(y[start : start + 16])
            energies.append((loadings**2).sum(axis=1) + self.rho * np.einsum("ij,ij->i", rest, image))
        return (np.concatenate(energies) - self.trace) / self.null_sd


class Reordered:
    """A peer's graph in reverse Cuthill-McKee order, with the spectrum that tunes its degree."""

    def __init__(self, graph, rho):
        self.rho, self.order = rho, csgraph.reverse_cuthill_mckee(sparse.csr_matrix(graph.adjacency), True)
        self.graph = sg.as_graph(graph.adjacency[self.order][:, self.order])
        ours = Laplacian.of(graph.adjacency, False)
        sketch = Survey(ours, Settings(0.01, 0, 0, 2, 1e10, lambda *_: None)).sketch(rho, sharp=True)
        self.values, self.counts = np.append(0, sketch.values), np.append(ours.zero_modes, sketch.counts)

    def gain(self, values):
        return self.rho / np.maximum(values, self.rho)

    def least_degree(self, approximation, tol):
        f, degree = self.gain(self.values), 6
        while np.sqrt((approximation(degree) - f) ** 2 @ self.counts / (f**2 @ self.counts)) > tol:
            degree += 2 * (1 + degree // 400)
        return degree

    def columns(self, y):
        return np.ascontiguousarray((y - y.mean(axis=1, keepdims=True))[:, self.order].T)


class Pygsp:
    """||G y||^2 by PyGSP's Chebyshev filter, at the least order that meets tol."""

    def __init__(self, setting, tol):
        import pygsp

        self.setting, graph = setting, pygsp.graphs.Graph(sparse.csr_matrix(setting.graph.adjacency))
        graph.estimate_lmax()
        self.filter = pygsp.filters.Filter(graph, lambda values: np.sqrt(setting.gain(values)))

        def squared_response(order):
            series = pygsp.filters.approximations.compute_cheby_coeff(self.filter, m=order)
            return (
                chebyshev.chebval(
                    np.minimum(2 * setting.values / graph.lmax - 1, 1), np.append(series[0] / 2, series[1:])
                )
                ** 2
            )

        self.degree = setting.least_degree(squared_response, tol)

    def energies(self, y):
        filtered = self.filter.filter(
            self.setting.columns(y).squeeze(), method="chebyshev", order=self.degree
        )
        return (filtered.reshape(len(self.setting.order), -1) ** 2).sum(axis=0)


class CgResolvent:
    """Chebyshev moments in the resolvent, two for each solve, with SciPy's Jacobi-preconditioned CG."""

    @classmethod
    def tuned(cls, setting, tol, rtol, y):
        """With the shift that takes the fewest products on this signal."""
        candidates = [cls(setting, tol, rtol, times * setting.rho) for times in (1, 2, 3, 4, 6)]
        for candidate in candidates:
            candidate.energies(y[None])
        return min(candidates, key=lambda candidate: candidate.products)

    def __init__(self, setting, tol, rtol, shift):
        self.setting, self.rtol, self.shift, self.products = setting, rtol, shift, 0
        self.matrix = sparse.csr_array(
            laplacian(setting.graph) + shift * sparse.eye_array(len(setting.order))
        )
        self.jacobi = sparse.diags_array(1 / self.matrix.diagonal())
        self.series = chebyshev.chebinterpolate(lambda t: setting.gain(shift * (1 - t) / (1 + t)), 1000)
        t = 2 * shift / (shift + setting.values) - 1
        self.degree = setting.least_degree(
            lambda degree: chebyshev.chebval(t, self.series[: degree + 1]), tol
        )

    def energies(self, y):
        return np.array([self._energy(np.ascontiguousarray(column)) for column in self.setting.columns(y).T])

    def _count(self, _):
        self.products += 1

    def _energy(self, current):
        previous, moments = 0, [current @ current]
        for step in range(self.degree // 2):
            solution = linalg.cg(self.matrix, current, rtol=self.rtol, M=self.jacobi, callback=self._count)[0]
            image = 2 * self.shift * solution - current
            current, previous = (2 * image - previous if step else image), current
            moments.append(2 * current @ previous - moments[1] if step else current @ previous)
            moments.append(2 * current @ current - moments[0])
        return self.series[: self.degree + 1] @ moments
