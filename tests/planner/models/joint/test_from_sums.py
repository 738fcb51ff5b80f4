import numpy as np
from scipy import sparse
from scipy.special import ndtri

from mvforecast.data.schema import Schema
from mvforecast.planner.models.joint.prediction import LEVELS, Prediction
from mvforecast.planner.models.joint.reconciliation import apply_moves, moves_of, overlaps_of
from tests.support import panel_of

SERIES, SAMPLES = 60, 400
SUMMING = sparse.csr_array(np.vstack([np.ones(SERIES), np.arange(SERIES) % 3 == np.arange(3)[:, None]]))
LEVEL = np.array([0, 1, 1, 1])


def reconciled(paths, weights, direct, factors, shards):
    parts, rng = np.array_split(np.arange(SERIES), shards), np.random.default_rng(0)
    sums = sum(paths[..., part] @ SUMMING[:, part].T.toarray() for part in parts)
    overlaps = [sum(each) for each in zip(*(overlaps_of(SUMMING[:, p], weights[p]) for p in parts), strict=True)]
    moves, found = moves_of(sums, overlaps, LEVEL, direct, factors, rng), [paths[..., part] for part in parts]
    for part, own in zip(parts, found, strict=True):
        schema = Schema.of(panel_of(np.zeros((3, len(part)))), 2, 1, "real")
        apply_moves(own, moves, SUMMING[:, part], weights[part], schema, rng)
    return np.concatenate(found, -1)


def test_shards_give_the_dense_min_trace_and_each_level_its_calibrated_spread():
    rng = np.random.default_rng(0)
    paths, weights = rng.normal(10, 1, (SAMPLES, 2, SERIES)), rng.uniform(1, 2, (SERIES, 2))
    medians, deviations = np.array([630.0, 190, 200, 220]), np.array([10.0, 5, 5, 5])
    offsets = np.repeat(deviations[:, None, None] * ndtri(LEVELS), 2, 1).astype(np.float32)
    direct = Prediction(medians[:, None].repeat(2, 1), offsets, np.zeros((4, 2)), None, None)

    found = reconciled(paths, weights, direct, {0: 1.2}, shards=4)
    np.testing.assert_allclose(found, reconciled(paths, weights, direct, {0: 1.2}, shards=1), rtol=1e-9)
    # Generalized least squares, in which an aggregate has the variance of the sum of its members.
    every = np.vstack([SUMMING.toarray(), np.eye(SERIES)])
    precision = 1 / (every @ weights[:, 0])
    base = np.r_[medians, paths[:, 0].mean(0)]
    expected = np.linalg.solve(every.T * precision @ every, every.T * precision @ base)
    np.testing.assert_allclose(found[:, 0].mean(0), expected, atol=0.005)
    np.testing.assert_allclose(found.sum(-1).std(0), 12, rtol=0.1)
    np.testing.assert_allclose(found.std(0), paths.std(0), rtol=0.05)
