"""The monitor of counts: delay beside a plain scan of discs, and alarms on counts that are not Poisson's."""

import numpy as np
from measure import header, row, run_sections

import sparse_gfss as sg

AREAS, DAYS, ALPHA = 150, 730, 0.01


def region(rng, log_mean):
    """A scanner, each area's mean, and the rank of every area by its distance from each."""
    points = rng.random((AREAS, 2))
    ranks = np.argsort(np.argsort(((points[:, None] - points) ** 2).sum(axis=2), axis=1), axis=1)
    return sg.fit(sg.knn_graph(points, 6), rng=0, n_jobs=1), rng.lognormal(log_mean, 1.2, AREAS), ranks


def disc_scan(table, ranks, means):
    """For each day after the first seven: the best rise in discs of 1 to 24 areas, over 1, 3 and 7 days."""
    discs = np.vstack([ranks < size for size in (1, 3, 6, 12, 24)]).astype(float)
    sums = np.cumsum(table @ discs.T, axis=0)
    roots = [np.sqrt(sums[7:] - sums[7 - days : -days]) - np.sqrt(days * discs @ means) for days in (1, 3, 7)]
    return np.max(roots, axis=(0, 2))


def delay(regions=3, outbreaks=100):
    """The scan's bar gives it the alarm rate that the monitor had on the same ordinary days."""
    header(
        "Outbreaks found within three days",
        *("Median cases a day", "Areas", "Relative risk", "Alarm rate", "Monitor", "Scan of discs"),
    )
    for log_mean, cases in ((1, ((10, 1.5), (3, 2.0), (30, 1.2))), (-2, ((10, 3.5),))):
        rates, found = [], {case: [] for case in cases}
        for seed in range(regions):
            rng = np.random.default_rng([2305, seed])
            scanner, means, ranks = region(rng, log_mean)
            history, ordinary = rng.poisson(means, (DAYS, AREAS)), rng.poisson(means, (3000, AREAS))
            monitor = sg.Monitor(scanner, history, ALPHA)
            start = monitor.state()
            rates.append(np.mean([reading.alarm for reading in monitor.stream(ordinary)]))
            bar = np.quantile(disc_scan(ordinary, ranks, history.mean(axis=0)), 1 - rates[-1])
            for size, risk in cases * outbreaks:
                raised = means * np.where(ranks[rng.integers(AREAS)] < size, risk, 1)
                table = np.vstack([rng.poisson(means, (8, AREAS)), rng.poisson(raised, (3, AREAS))])
                monitor.restore(start)
                alarms = [reading.alarm for reading in monitor.stream(table)]
                theirs = disc_scan(table, ranks, history.mean(axis=0)) > bar
                found[size, risk].append([any(alarms[-3:]), theirs[-3:].any()])
        for case, outcomes in found.items():
            row(np.exp(log_mean), *case, np.mean(rates), *np.mean(outcomes, axis=0))


def alarms(regions=2, days=1500):
    total = DAYS + days

    def wandering(rng, means):
        logs = np.zeros((total, AREAS))
        for day in range(1, total):
            logs[day] = 0.9 * logs[day - 1] + rng.normal(0, 0.12, AREAS)
        return means * np.exp(logs)

    def later(factor):
        return np.where(np.arange(total)[:, None] < DAYS, 1, factor)

    weekend = np.arange(total)[:, None] % 7 >= 5
    kinds = {
        "Poisson": lambda rng, means: means * later(1),
        "Every area up by half": lambda rng, means: means * later(1.5),
        "Every area up by 3%": lambda rng, means: means * later(1.03),
        "Extra variation": lambda rng, means: means * rng.gamma(4, 1 / 4, (total, AREAS)),
        "Extra variation, then up by half": lambda rng, means: (
            means * rng.gamma(4, 1 / 4, (total, AREAS)) * later(1.5)
        ),
        "A yearly season": lambda rng, means: means * np.exp(0.7 * np.sin(np.arange(total) / 58))[:, None],
        "Wandering rates": wandering,
        "A third closed at weekends, `period=7`": lambda rng, means: (
            means * ~(weekend & (rng.random(AREAS) < 1 / 3))
        ),
    }
    header(f"Alarms on ordinary days, at alpha = {ALPHA}", "Counts", "Alarm rate")
    for name, expected in kinds.items():
        outcomes = []
        for seed in range(regions):
            rng = np.random.default_rng([2306, seed])
            scanner, means, _ = region(rng, 1)
            table = rng.poisson(expected(rng, means))
            monitor = sg.Monitor(scanner, table[:DAYS], ALPHA, period=7 if "period" in name else None)
            outcomes += [reading.alarm for reading in monitor.stream(table[DAYS:])]
        row(name, np.mean(outcomes))


if __name__ == "__main__":
    run_sections(delay, alarms)
