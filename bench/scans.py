"""Kulldorff's circular and cylindrical Poisson scans, as peers."""

import numpy as np
from scipy import special


def log_ratio(cases, expected, total):
    """For raised rates; zero otherwise."""
    rest = total - cases
    ratio = special.xlogy(cases, cases / expected) + special.xlogy(rest, rest / (total - expected))
    return np.where(cases > expected, ratio, 0)


class CircularScan:
    """Circles around each place, up to half the population."""

    def __init__(self, points, population):
        distances = np.linalg.norm(points[:, None] - points, axis=2)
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


def _largest(cases, expected, total):
    """The ratio grows with the cases, so each window needs only its most."""
    cases = np.atleast_2d(cases).max(axis=0)
    high = cases > expected + np.sqrt(expected)
    return log_ratio(cases[high], expected[high], total).max(initial=0)
