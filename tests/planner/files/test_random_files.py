"""Any mix of what the manual supports gives the panel back, and damage gives a message.

MVF_RANDOM_FILES=20000 makes the run a long one.
"""

import os

import pytest
from numpy.testing import assert_allclose

from mvforecast import InputError
from tests.planner.files.random_files import damaged, random_file

FILES = int(os.environ.get("MVF_RANDOM_FILES", 150))


def answered(load, sample):
    """The reading, after giving each key that an error asks for. Any other refusal is raised."""
    keys, answers = dict(sample.given), list(sample.answers)
    while True:
        try:
            return load(sample.content, **keys)
        except InputError as error:
            asked = [answer for answer in answers if all(f"data.{key}" in str(error) for key in answer)]
            if not asked:
                raise
        answers.remove(asked[0])
        keys |= asked[0]


def check_round_trip(load, sample):
    panel, expected = answered(load, sample).panel, sample.expected
    assert sorted(panel.names) == sorted(expected.columns)
    assert list(panel.index) == list(expected.index)
    assert_allclose(panel.values, expected[list(panel.names)], rtol=1e-12)


@pytest.mark.parametrize("share", range(3))
def test_a_random_file_gives_its_panel_back(load, share):
    for seed in range(share, FILES, 3):
        sample = random_file(seed)
        try:
            check_round_trip(load, sample)
        except Exception as error:
            error.add_note(f"Seed {seed}: {sample.recipe}")
            raise


def test_a_damaged_file_is_read_or_refused(load):
    refusals = 0
    for seed in range(FILES):
        sample = random_file(seed)
        try:
            load(damaged(sample.content, seed), **sample.given)
        except InputError:
            refusals += 1
    assert 0 < refusals < FILES
