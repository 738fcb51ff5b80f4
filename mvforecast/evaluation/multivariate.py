"""The energy and variogram scores, across the series of each step and over whole paths.

Gneiting and Raftery 2007, https://doi.org/10.1198/016214506000001437, and Scheuerer and Hamill 2015,
https://doi.org/10.1175/MWR-D-14-00269.1
"""

import numpy as np

VARIOGRAM_PAIRS = 2000
# The energy score's pairs are those among so many samples, which bounds its time and leaves it unbiased.
MOST_PAIRED = 4096
# Distances and differences are formed about so many at a time.
VALUES_AT_ONCE = 1_000_000


def energy_scores(samples: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return E‖X − y‖ − E‖X − X′‖ / 2 over distinct pairs, for each step of [sample, step, series]."""
    errors = (samples - target).swapaxes(0, 1)
    paired = errors[:, :MOST_PAIRED]
    count, centred = paired.shape[1], paired - paired.mean(1, keepdims=True)
    between = [_mean_distance(part @ part.mT) for part in np.array_split(centred, _parts(len(centred), count * count))]
    return np.sqrt(np.einsum("tsd,tsd->ts", errors, errors)).mean(1) - np.concatenate(between) / 2


def _parts(rows: int, values_each: int) -> int:
    return min(rows, 1 + rows * values_each // VALUES_AT_ONCE)


def _mean_distance(products: np.ndarray) -> np.ndarray:
    """Return the mean distance between distinct points from their inner products [..., point, point], in place."""
    count, halves = products.shape[-1], products.diagonal(0, -2, -1) / 2
    np.subtract(halves[..., None], products, out=products)
    products += halves[..., None, :]
    return np.sqrt(products.clip(min=0, out=products), out=products).sum((-2, -1)) * 2**0.5 / (count * (count - 1))


def variogram_score(samples: np.ndarray, target: np.ndarray, pairs: np.ndarray) -> tuple[float, int]:
    """Return the summed squared error of E|X_i − X_j|^½ in [sample, step, series], and the observed pairs' count."""
    first, second = pairs
    by_series = np.moveaxis(samples, -1, 0).copy()
    return _variogram_errors(by_series[first] - by_series[second], (target[..., first] - target[..., second]).T)


def _variogram_errors(differences: np.ndarray, actual: np.ndarray) -> tuple[float, int]:
    """For the pairs' differences [pair, sample, ...], which are overwritten, and the target's [pair, ...]."""
    expected = np.sqrt(np.abs(differences, out=differences), out=differences).mean(1, dtype=np.float64)
    error = (expected - np.sqrt(np.abs(actual)))[~np.isnan(actual)]
    return float(error @ error), len(error)


def series_pairs(series: int) -> np.ndarray:
    """Return every pair of series, or the same random sample of them for every model."""
    if series * (series - 1) // 2 <= VARIOGRAM_PAIRS:
        return np.array(np.triu_indices(series, 1))
    rng = np.random.default_rng(0)
    first = rng.integers(series, size=VARIOGRAM_PAIRS)
    return np.array([first, (first + rng.integers(1, series, size=VARIOGRAM_PAIRS)) % series])


def cell_pairs(steps: int, series: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the steps and the series of pairs of cells, each as [2, pair]. They are the same for every model.

    Cells far apart hardly depend on each other, and would only add noise. So as many pairs share a step as share a
    series or share neither, and a distance of k steps is drawn with the weight 1 / k.
    """
    rng, distances = np.random.default_rng(0), np.arange(1, steps)
    kinds = [(in_time, across) for in_time in range(min(steps, 2)) for across in range(min(series, 2))][1:]
    in_time, across = np.resize(np.array(kinds, int).reshape(-1, 2), (VARIOGRAM_PAIRS * bool(kinds), 2)).T
    apart = in_time * (rng.choice(distances, len(in_time), p=1 / distances / (1 / distances).sum()) if steps > 1 else 0)
    step, column = rng.integers(steps - apart), rng.integers(series, size=len(across))
    other = (column + across * rng.integers(1, max(series, 2), len(across))) % series
    return np.array([step, step + apart]), np.array([column, other])


class PathScores:
    """Takes a window's steps and series as one vector, after standardizing each series."""

    def __init__(self, steps: int, mean: np.ndarray, deviation: np.ndarray) -> None:
        self.mean, self.deviation = mean, deviation
        self.steps, self.series = cell_pairs(steps, len(mean))

    def tally(self, paths: np.ndarray, target: np.ndarray) -> dict[str, tuple[float, float]]:
        """Score [sample, step, series] against a target with at least one observed cell."""
        paths, tally = paths[:MOST_PAIRED], {}
        if len(paths) > 1:
            tally["energy_path"] = self._energy(paths, target), 1.0
        if self.steps.size:
            tally["variogram_path"] = self._variogram(paths, target)
        return tally

    def _energy(self, paths: np.ndarray, target: np.ndarray) -> float:
        """It is divided by the root of the number of cells, so that it is an error for each cell."""
        observed, products = ~np.isnan(target), np.zeros((len(paths), len(paths)))
        for rows in np.array_split(np.arange(len(target)), _parts(len(target), paths[:, 0].size)):
            errors = ((paths[:, rows] - target[rows]) / self.deviation)[:, observed[rows]]
            products += errors @ errors.T
        to_target = np.sqrt(products.diagonal()).mean()
        return float((to_target - _mean_distance(products) / 2) / np.sqrt(observed.sum()))

    def _variogram(self, paths: np.ndarray, target: np.ndarray) -> tuple[float, float]:
        mean, deviation = self.mean[self.series], self.deviation[self.series]
        drawn = (paths[:, self.steps, self.series] - mean) / deviation
        actual = (target[self.steps, self.series] - mean) / deviation
        return _variogram_errors((drawn[:, 0] - drawn[:, 1]).T, actual[0] - actual[1])
