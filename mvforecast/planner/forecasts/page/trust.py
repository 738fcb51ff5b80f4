"""What a run's backtest says about its forecasts, in plain words."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from mvforecast.data.levels import TotalsSettings, level_title
from mvforecast.disk import read_json
from mvforecast.errors import counted
from mvforecast.evaluation.scores import Scores
from mvforecast.planner.forecasts.page.wording import percent, precise_percent
from mvforecast.runs.folder import RunFolder
from mvforecast.runs.scoring.by_series import BySeries

# Errors within this share of the naive rule's are called the same.
SAME = 0.03
# A 90% band that held a share of the values outside these bounds is called too narrow, or too wide.
NARROW, WIDE = 0.8, 0.97
FEW_WINDOWS = 3
WORST_SHOWN = 10
# The names of the scores that an error is given in, and what each says.
MEASURES = {
    "crps": ("CRPS", "It judges the whole band, and lower is better."),
    "nd": ("WAPE", "It adds up how far off each forecast was."),
}


@dataclass(frozen=True)
class Trust:
    model: str
    horizon: int
    windows: int
    # Which rows the windows lie in: last, test or validation.
    rows: str
    scores: Scores
    naive: Scores
    naive_rule: str
    totals: TotalsSettings
    # The number of series in the backtest and in the data, if it took a sample.
    sampled: tuple[int, int] | None = None

    @classmethod
    def of(cls, folder: RunFolder | None) -> Self | None:
        if folder is None or not folder.finished or not (folder.path / "windows.json").is_file():
            return None
        config, path = folder.config(), folder.path / "baseline.json"
        baseline = read_json(path) if path.is_file() else {}
        return cls(
            model=config["model"]["name"],
            horizon=config["data"]["horizon"],
            windows=len(read_json(folder.path / "windows.json")),
            rows=_rows_scored(config["data"]),
            scores=folder.metrics(),
            naive=baseline.get("scores", {}),
            naive_rule=_rule(baseline.get("settings", {})),
            totals=TotalsSettings.parse(config.get("totals") or {}, "totals"),
            sampled=folder.record().get("sampled"),
        )

    @property
    def deciding_score(self) -> str:
        """A point forecast has no band to judge."""
        return "crps" if "coverage_90" in self.scores else "nd"

    @property
    def measure(self) -> str:
        """Return the name of the score that every error of the verdict is given in."""
        return MEASURES[self.deciding_score][0]

    @property
    def errors(self) -> tuple[str, str]:
        """Return the model's error and the naive rule's, as they are written everywhere."""
        return self._written(self.scores.get(self.deciding_score)), self._written(self.naive.get(self.deciding_score))

    def _written(self, error: float | None) -> str:
        return precise_percent(error, self._digits())

    def _digits(self) -> int:
        """Return how many digits the two errors need, for a reader to work out the stated gain from them."""
        if (gain := self.gain) is None or abs(gain) < SAME:
            return 3
        for digits in (3, 4):
            own, naive = (float(f"{each[self.deciding_score]:.{digits}g}") for each in (self.scores, self.naive))
            if percent(abs(1 - own / naive)) == percent(abs(gain)):
                return digits
        return 5

    @property
    def gain(self) -> float | None:
        """The share of the naive rule's error that the model is without."""
        own, naive = self.scores.get(self.deciding_score), self.naive.get(self.deciding_score)
        return 1 - own / naive if own is not None and naive else None

    @property
    def coverage_of_total(self) -> float | None:
        """None where the total is the only series."""
        is_the_only_series = self.scores.get("mse_sum") == self.scores.get("mse")
        return None if is_the_only_series else self.scores.get("coverage_sum_90")

    def sentences(self) -> list[str]:
        return list(filter(None, [self._errors(), self._against_naive(), self._coverage(), self._caution()]))

    def _errors(self) -> str:
        opening = (
            f"In a backtest, {self.model} made {counted(self.windows, 'forecast')} of {counted(self.horizon, 'step')}"
            f" for the {self.rows} rows of the run's data, which it had not seen."
        )
        if self.sampled:
            opening += " It took {:,} of the {:,} series at random, and its totals are of those.".format(*self.sampled)
        if self.scores.get(self.deciding_score) is None:
            return f"{opening} They were all zero, so its errors cannot be given as shares."
        name, meaning = MEASURES[self.deciding_score]
        return f"{opening} Its error, measured as the {name}, was {self.errors[0]} of the actual values. {meaning}"

    def _against_naive(self) -> str:
        if self.naive.get(self.deciding_score) == 0:
            return f"The best naive rule, which {self.naive_rule}, made no error at all."
        if (gain := self.gain) is None:
            return ""
        rule = f"The best naive rule, which {self.naive_rule}, had a {self.measure} of {self.errors[1]}."
        if abs(gain) < SAME:
            return f"{rule} So {self.model} was about as good as that rule."
        if gain > 0:
            return f"{rule} So {self.model} was better: its error was {percent(gain)} smaller."
        return f"{rule} So {self.model} was worse: its error was {percent(-gain)} larger. Use it with care."

    def _coverage(self) -> str:
        if "coverage_90" not in self.scores:
            return "This model gives no bands."
        held, of_total = self.scores["coverage_90"], self.coverage_of_total
        if held is None:
            return ""
        sentence = f"Its 90% band held {percent(held)} of the actual values, {_judgement(held)}."
        if of_total is None:
            return sentence
        return f"{sentence} The total's held {percent(of_total)}, {_judgement(of_total)}."

    def _caution(self) -> str:
        few = f"With only {counted(self.windows, 'forecast')} to go by, these figures are rough."
        return few if self.windows < FEW_WINDOWS else ""

    def levels(self) -> list[tuple[str, ...]]:
        """Return the name, the two CRPS and the two coverages of each level that was scored."""
        groups = {f"_{level}": f"By {level_title(names)}" for level, names in self.totals.groupings.items()}
        by_step = {"": "Each series", "_sum": "The total"} | groups
        over_time = {"_over_time": "Each series", "_total_over_time": "The total"}
        over_time |= {f"{ending}_over_time": name for ending, name in groups.items()}
        rows = []
        for ending, name in (by_step | {ending: f"{name}, over time" for ending, name in over_time.items()}).items():
            if f"crps{ending}" in self.scores:
                errors = (scores.get(f"crps{ending}") for scores in (self.scores, self.naive))
                held = (self.scores.get(f"coverage{ending}_{band}") for band in (50, 90))
                rows.append((name, *map(self._written, errors), *map(percent, held)))
        return rows


def verdict(folder: RunFolder) -> list[str]:
    trust = Trust.of(folder)
    return trust.sentences() if trust else []


def _judgement(held: float) -> str:
    if held < NARROW:
        return "so it was too narrow: allow for more than it shows"
    return "so it was on the safe side" if held > WIDE else "which is about right"


def _rows_scored(data: dict[str, Any]) -> str:
    if data.get("split") == "validation":
        return "validation"
    return "test" if data.get("ranges") else "last"


def _rule(settings: dict[str, Any]) -> str:
    if not settings:
        return "carries the last value forward"
    if settings["period"] == 1:
        return f"repeats the last {counted(settings['seasons'], 'value')}"
    return f"repeats the last {counted(settings['seasons'], 'season')} of {settings['period']} steps"


class Worst(NamedTuple):
    name: str
    error: str
    naive_error: str
    share_of_errors: str
    coverage: str


def worst_series(backtest: BySeries, among: set[str]) -> dict[str, list[Worst]]:
    """Return the series with the largest errors, under each heading. Few series need only one list."""
    is_among = np.array([name in among for name in backtest.series.tolist()])
    columns = np.flatnonzero(is_among & ((backtest.size > 0) | (backtest.error > 0)))
    if not len(columns):
        return {}
    errors = backtest.error[columns]
    # A series that was zero throughout has an error only in the data's units. NaN is sorted last.
    sizes = np.where(backtest.size > 0, backtest.size, np.nan)[columns]
    ranks = {"Furthest off for their size": errors / sizes}
    if len(columns) > WORST_SHOWN:
        ranks["Furthest off in the data's units"] = errors

    def row(place: int) -> Worst:
        column, error, size = columns[place], errors[place], sizes[place]
        shares = error / size, backtest.naive_error[column] / size, error / (errors.sum() or 1)
        return Worst(str(backtest.series[column]), *map(percent, (*shares, backtest.coverage_90[column])))

    return {
        heading: [row(place) for place in np.argsort(-rank, kind="stable")[:WORST_SHOWN]]
        for heading, rank in ranks.items()
    }
