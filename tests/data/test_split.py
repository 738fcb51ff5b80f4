import numpy as np
import pytest

from mvforecast.data.schema import Schema
from mvforecast.data.split import split_end, validation_split
from mvforecast.errors import InputError
from mvforecast.sources.simulators import pipes
from tests.support import configured, panel_of

COUNTING = np.arange(100.0)[:, None]


def test_windows_are_back_to_back_and_queries_hold_no_target():
    split = split_end(panel_of(COUNTING), 5, 3)
    assert len(split.train) == 85
    np.testing.assert_array_equal(split.targets.ravel(), np.arange(85, 100))
    for query, target in zip(split.queries(), split.targets, strict=True):
        assert query.history.values[-1] == target[0] - 1
        assert np.isnan(query.future.values).all()


def test_validation_windows_lie_inside_the_training_range():
    train = split_end(panel_of(COUNTING), 5, 7).train
    split = validation_split(train, Schema.of(train, 5, 7))
    np.testing.assert_array_equal(split.targets.ravel(), np.arange(55, 65))


def test_too_few_rows_says_how_many_are_needed():
    with pytest.raises(InputError, match="need 122 rows"):
        split_end(panel_of(COUNTING), 24, 5)


def test_the_fingerprint_follows_the_data():
    changed = COUNTING.copy()
    changed[3] = np.nan
    splits = [(COUNTING, 3), (COUNTING.copy(), 3), (changed, 3), (COUNTING, 2)]
    same, *others = (split_end(panel_of(values), 5, windows).fingerprint() for values, windows in splits)
    assert [other == same for other in others] == [True, False, False]


def test_missing_rate_hides_whole_seeded_rows_but_no_target():
    source = configured("data.missing_rate=0.5", "data.steps=2000").data
    split = source.load(0)
    hidden = ~split.panel.observed
    assert hidden.mean() == pytest.approx(0.5, abs=0.04)
    np.testing.assert_array_equal(hidden.all(1), hidden.any(1))
    np.testing.assert_array_equal(~split.train.observed, hidden[: len(split.train)])
    assert not np.isnan(split.targets).any()
    assert source.load(0).fingerprint() == split.fingerprint() != source.load(1).fingerprint()


def test_each_series_is_kept_in_its_own_domain():
    panel = panel_of([[1, 0.5, -1], [np.nan, 2, 3]])
    forecast = np.array([[-0.7] * 3, [1.6] * 3])
    np.testing.assert_array_equal(Schema.of(panel, 1, 1).constrain(forecast), [[0, 0, -0.7], [2, 1.6, 1.6]])
    np.testing.assert_array_equal(Schema.of(panel, 1, 1, "real").constrain(forecast), forecast)


def test_liquid_takes_one_step_to_each_next_sensor():
    _, _, s0, s1, s2, s3 = pipes(50_000, np.random.default_rng(0)).values.T
    assert np.std(s1[1:] + s2[1:] - s0[:-1]) == pytest.approx(0.1 * 2**0.5, rel=0.02)
    assert np.std(s3[1:] - s1[:-1] - s2[:-1]) == pytest.approx(0.1, rel=0.02)
    assert np.cov(s1, s2)[0, 1] == pytest.approx(-0.92, abs=0.02)


@pytest.mark.parametrize(("other", "expected"), [(2, 0), (2.5, 0.05)])
def test_a_series_of_zeros_is_counts_only_among_counts(other, expected):
    assert Schema.of(panel_of([[0, other]]), 1, 1).constrain(np.array([0.05, 1]))[0] == expected
