"""Comparing the entries of a column: their ranks, their gaps to the best, and their tests against one row."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from mvforecast.reports.collect.placing import matters
from mvforecast.reports.collect.results import Entry, Results, Row
from mvforecast.reports.collect.significance import LEVEL, PairedTest, holm, paired_test
from mvforecast.reports.score_names import COVERAGES, LOSSES, badness


@dataclass(frozen=True)
class Standing:
    """`difference` is the entry's mean less the best one's, and `interval` its 95% interval."""

    rank: int
    best: Entry
    difference: float
    interval: tuple[float, float] | None


@dataclass(frozen=True)
class Verdict:
    """The test of an entry against the `reference` in its column. `difference` is its score less the reference's."""

    reference: Entry
    difference: float
    p_value: float
    p_holm: float

    @property
    def significant(self) -> bool:
        return self.p_holm < LEVEL


def standings(entries: Sequence[Entry], score: str) -> dict[Entry, Standing]:
    """Rank the entries of one column that have the score, best first. Ties share the better rank."""
    means = {entry: mean for entry in entries if (mean := entry.mean(score)) is not None}
    if score in LOSSES and not same_kind_of_loss(means):
        return {}
    marks = {entry: badness(score, mean) for entry, mean in means.items()}
    order = sorted(marks, key=marks.__getitem__)
    tests = {entry: _test(entry, order[0], score) for entry in order[1:]}
    return {
        entry: Standing(
            rank=1 + sum(other < marks[entry] for other in marks.values()),
            best=order[0],
            difference=means[entry] - means[order[0]],
            interval=test.interval if (test := tests.get(entry)) else None,
        )
        for entry in order
    }


def same_kind_of_loss(entries: Iterable[Entry], apart_from: str | None = None) -> bool:
    """Say whether the entries' losses measure one thing. Any key of the model or its emission may change that."""
    kinds = [
        {
            key: value
            for key, value in entry.runs[0].config.items()
            if key.startswith(("model.", "emission.")) and key != apart_from and matters(entry.runs[0], key)
        }
        for entry in entries
    ]
    return all(kind == kinds[0] for kind in kinds)


def verdicts(results: Results, against: Row, scores: Sequence[str]) -> dict[tuple[Entry, str], Verdict]:
    """Test every other entry against the row, and correct for all these tests together."""
    tested = {}
    for entry in results.finished():
        reference = results.at(against, entry.column)
        for score in scores if entry is not reference else ():
            test = _test(entry, reference, score)
            if test and test.p_value is not None:
                tested[entry, score] = reference, test.difference, test.p_value
    adjusted = holm([p_value for *_, p_value in tested.values()])
    return {place: Verdict(*tested[place], p_holm) for place, p_holm in zip(tested, adjusted, strict=True)}


def _test(entry: Entry, other: Entry, score: str) -> PairedTest | None:
    """Return None unless every run of both has the score in the same windows, worth two without overlap."""
    runs = [*entry.runs, *other.runs]
    shapes = {np.shape(run.windows.get(score, ())) for run in runs}
    if score in COVERAGES or not entry.values(score) or not other.values(score) or len(shapes) > 1 or (0,) in shapes:
        return None
    tallies = np.stack([run.windows[score] for run in runs])  # [run, window, 2]
    # A window without an observed target is no evidence.
    tallies = tallies[:, tallies.any(axis=(0, 2))]
    if tallies.shape[1] < 2 * max(1, runs[0].overlap) or not np.isfinite(tallies).all():
        return None
    # A score is a ratio of sums, so the mean of these losses over the windows is the run's score.
    losses = tallies[..., 0] / tallies[..., 1].mean(1, keepdims=True)
    return paired_test(losses[: len(entry.runs)], losses[len(entry.runs) :], runs[0].overlap)
