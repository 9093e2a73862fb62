"""Kulldorff's Poisson scans, as peers: circles, cylinders, balls of network distance and ellipses."""

import numpy as np
from scipy import special


def log_ratio(cases, expected, total):
    """For raised rates; zero otherwise."""
    rest = total - cases
    ratio = special.xlogy(cases, cases / expected) + special.xlogy(rest, rest / (total - expected))
    return np.where(cases > expected, ratio, 0)


class BallScan:
    """Balls around each place, up to half the population. Row i of `distances` is from centre i."""

    def __init__(self, distances, population):
        orders = np.argsort(distances, axis=1, kind="stable")
        shares = np.cumsum(population[orders], axis=1) / population.sum()
        longest = (shares <= 0.5).sum(axis=1).max()
        self.orders, self.allowed = orders[:, :longest], shares[:, :longest] <= 0.5
        self.shares = shares[:, :longest][self.allowed]

    def _sums(self, cases):
        return np.cumsum(cases[..., self.orders], axis=-1)[..., self.allowed]

    def ratios(self, cases):
        return log_ratio(self._sums(cases), self.shares * cases.sum(), cases.sum())

    def statistic(self, cases):
        return _largest(self._sums(cases), self.shares * cases.sum(), cases.sum())

    def cluster(self, cases):
        centre, size = np.argwhere(self.allowed)[self.ratios(cases).argmax()]
        return self.orders[centre, : size + 1]

    def cylinder_statistic(self, table, longest, prospective):
        """Over a (steps, places) table with a steady population."""
        steps, total = len(table), table.sum()
        running = np.vstack(
            [np.zeros(len(self.shares), np.float32), np.cumsum(self._sums(table.astype(np.float32)), axis=0)]
        )
        best = 0.0
        for length in range(1, longest + 1):
            cases = (running[length:] - running[:-length])[-1 if prospective else 0 :]
            best = max(best, _largest(cases, self.shares * total * length / steps, total))
        return best


class CircularScan(BallScan):
    def __init__(self, points, population):
        super().__init__(np.linalg.norm(points[:, None] - points, axis=2), population)


class EllipticScan:
    """Kulldorff, Huang, Pickle and Duczmal (2006), with SaTScan's shapes, angles and medium penalty."""

    def __init__(self, points, population):
        self.scans = []
        for shape, angles in ((1, 1), (1.5, 4), (2, 6), (3, 9), (4, 12), (5, 15)):
            for angle in np.pi * np.arange(angles) / angles:
                turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
                scan = CircularScan(points @ turn / [shape, 1], population)
                self.scans.append((scan, np.sqrt(4 * shape / (shape + 1) ** 2)))

    def _statistics(self, cases):
        return [penalty * scan.statistic(cases) for scan, penalty in self.scans]

    def statistic(self, cases):
        return max(self._statistics(cases))

    def cluster(self, cases):
        return self.scans[int(np.argmax(self._statistics(cases)))][0].cluster(cases)


def _largest(cases, expected, total):
    """The ratio grows with the cases, so each window needs only its most."""
    cases = np.atleast_2d(cases).max(axis=0)
    high = cases > expected + np.sqrt(expected)
    return log_ratio(cases[high], expected[high], total).max(initial=0)
