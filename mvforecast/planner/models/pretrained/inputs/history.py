"""A history in scaled form, the periods of its seasons, and averages over its recent rows."""

from functools import lru_cache
from typing import NamedTuple

import pandas as pd
import torch
from torch import Tensor
from torch.nn.functional import pad

from mvforecast.data.frequency import DAY, YEAR, open_days, seasons, step_seconds

# A season longer than this many steps is not looked for: two of them would be too many rows to read.
LONGEST_SEASON = 4100
# The longest season that is treated as short, with a profile of its own, when it is the only one.
LONGEST_SHORT_SEASON = 30


class Periods(NamedTuple):
    """`short` is 1 without a short season, and `long` is 0 without a long one.

    Hours have (24, 168), days (7, 365.25), weeks (1, 52.18) and months (12, 0).
    """

    short: int
    long: float
    # The days back to the same date of earlier years, where the date is known.
    dated_lags: tuple[int, ...] = ()

    @classmethod
    def of(cls, freq: str) -> "Periods":
        step = step_seconds(freq)
        if step < DAY:
            usable = [period for period in seasons(freq) if period <= LONGEST_SEASON]
            return cls(usable[0] if usable else 1, usable[1] if len(usable) > 1 else 0)
        if (days := open_days(freq)) < 7:
            return cls(days, days / 7 * YEAR / DAY) if step == DAY else cls(1, 0)
        year = YEAR / step
        if year > LONGEST_SHORT_SEASON:
            return cls(7 if step == DAY else 1, year)
        return cls(max(round(year), 1), 0)

    def with_short(self, period: int) -> "Periods":
        """Return the periods with the user's own short season.

        The long one stays if it is at least three times as long.
        """
        return Periods(period, self.long if self.long >= 3 * period else 0)

    def on_date(self, date: pd.Timestamp) -> "Periods":
        """Return the periods, for days with the leap days before `date` counted exactly."""
        if self.long != YEAR / DAY:
            return self
        day = date.tz_localize(None)
        lags = ((day - (day - pd.DateOffset(years=years))).days for years in range(1, self.long_count + 1))
        return self._replace(dated_lags=tuple(lags))

    @property
    def long_count(self) -> int:
        """How many of the long season's occurrences are read."""
        if not self.long:
            return 0
        return 8 if self.long <= 200 else 4 if self.long <= 700 else 3

    def long_lags(self, in_phase: bool) -> list[int]:
        """Return the rows back to each earlier occurrence. `in_phase` keeps the weekday rather than the date."""
        if self.dated_lags and not in_phase:
            return list(self.dated_lags)
        multiple = self.short if in_phase else 1
        return [multiple * round(number * self.long / multiple) for number in range(1, self.long_count + 1)]

    @property
    def reach(self) -> int:
        """The most rows of history that are read."""
        long_rows = round((self.long_count + 0.15) * self.long)
        return max(256, min(20 * self.short, 6000), 3 * self.short, long_rows)


# A history is padded with gaps to at least this many rows, so that every input has rows to be taken from.
FEWEST_ROWS = 32


# A series further from zero than this many of its deviations is read as if shifted, or float32 would lose its changes.
FURTHEST_ZERO = 1e3


class History(NamedTuple):
    """A value in the data's units is `centre` + `scale` × its entry in `values`."""

    values: Tensor  # [group, series, age], 0 in gaps
    seen: Tensor  # the same shape: 1 where observed
    is_zero: Tensor  # the same shape: 1 where the data has exactly 0
    centre: Tensor  # [group, series, 1]
    scale: Tensor  # [group, series, 1]
    zero: Tensor  # [group, series, 1]: where the data's 0 lies on this scale
    nonnegative: Tensor  # [group, series, 1]: 1 if no value is below it
    length: Tensor  # [group, series, 1]: the rows since the first observed one

    @classmethod
    def of(cls, rows: Tensor, periods: Periods) -> "History":
        """Scale the rows [group, series, age], which have NaN in gaps.

        The scale is found in the precision of `rows`.
        """
        rows = rows[..., : periods.reach]
        padded = max(rows.shape[-1], FEWEST_ROWS, 2 * periods.short + 2)
        padded += -padded % periods.short
        rows = pad(rows, (0, padded - rows.shape[-1]), value=torch.nan)
        seen = (rows == rows).to(rows.dtype)
        known = rows.nan_to_num()
        ages = torch.arange(1, padded + 1, device=rows.device, dtype=rows.dtype)

        recency = ages**-1.5
        centre = ((known @ recency) / (seen @ recency).clamp(min=1e-20))[..., None]
        deviations = (known - centre) * seen
        mean_deviation = deviations.abs().sum(-1, keepdim=True) / seen.sum(-1, keepdim=True).clamp(min=1)
        # The floor is well above what rounding leaves of a constant series.
        floor = 1e-13 if rows.dtype == torch.float64 else 1e-6
        scale = mean_deviation + floor * centre.abs() + torch.finfo(rows.dtype).tiny ** 0.5
        return cls(
            values=(deviations / scale).float(),
            seen=seen.float(),
            is_zero=(rows == 0).float(),
            centre=centre,
            scale=scale,
            zero=(-centre / scale).clamp(-FURTHEST_ZERO, FURTHEST_ZERO).float(),
            nonnegative=(known.amin(-1, keepdim=True) >= 0).float(),
            length=(seen * ages).amax(-1, keepdim=True).long(),
        )


TINY = 1e-20
ORDER_LEVELS = (0.0, 0.15, 0.5, 0.85, 1.0)
LEVEL_MEMORIES = (0.1, 1.0, 2.5, 6.0, 15.0, 40.0, 120.0, 500.0)


@lru_cache(maxsize=256)
def fading_weights(rows: int, memories: tuple[float, ...], device: torch.device) -> Tensor:
    """Return, as [age, memory], exp(−age / memory).

    A faint long tail lets older rows stand in when the recent ones are gaps.
    """
    ages = torch.arange(rows, device=device, dtype=torch.float32)[:, None]
    fading = (-ages / torch.tensor(memories, device=device)).clamp(min=-60).exp()
    return fading + 1e-4 / (1 + ages) ** 3


def recent_means(values: Tensor, seen: Tensor, memories: tuple[float, ...]) -> Tensor:
    """Return, as [..., memory], means that forget a row in each of `memories` steps."""
    weights = fading_weights(values.shape[-1], memories, values.device)
    return (values @ weights) / (seen @ weights + TINY)


def recent_slopes(values: Tensor, seen: Tensor, memories: tuple[float, ...]) -> tuple[Tensor, Tensor]:
    """Return the weighted least-squares line for each memory: its rise a step, and its height at the newest row."""
    weights = fading_weights(values.shape[-1], memories, values.device)
    ages = torch.arange(values.shape[-1], device=values.device, dtype=torch.float32)[:, None]
    mass, age_sum, square_sum = (seen @ torch.cat([weights, weights * ages, weights * ages**2], 1)).chunk(3, -1)
    value_sum, product_sum = (values @ torch.cat([weights, weights * ages], 1)).chunk(2, -1)
    mass = mass + TINY
    mean_age, mean_value = age_sum / mass, value_sum / mass
    age_variance = (square_sum / mass - mean_age**2).clamp(min=0)
    rise = (mean_age * mean_value - product_sum / mass) / (age_variance + 0.02 + 1e-3 * mean_age**2)
    return rise, mean_value + rise * mean_age


def _window_means(values: Tensor, seen: Tensor, width: int) -> tuple[Tensor, Tensor]:
    """Return the mean and the count of each stretch of `width` rows."""
    sums, counts = pad(values.cumsum(-1), (1, 0)), pad(seen.cumsum(-1), (1, 0))
    count = counts[..., width:] - counts[..., :-width]
    return (sums[..., width:] - sums[..., :-width]) / count.clamp(min=1), count


def centred_means(values: Tensor, seen: Tensor, width: int) -> Tensor:
    """Return a moving average over an odd `width`, which shrinks at the ends."""
    margin = (width // 2, width // 2)
    return _window_means(pad(values, margin), pad(seen, margin), width)[0]


def cycle_means(values: Tensor, seen: Tensor, length: Tensor, period: int) -> Tensor:
    """Return a moving average over whole cycles, so that no season is left in it.

    At either end of a series of `length` rows, it carries on along the slope between the last two cycles.
    """
    period = min(period, values.shape[-1])
    means, counts = _window_means(values, seen, period)
    oldest = (length - period).clamp(min=0)
    apart = oldest.clamp(max=period)
    both_full = (counts[..., :1] * counts.gather(-1, apart) / period**2) ** 2
    slope = both_full * (means.gather(-1, apart) - means[..., :1]) / apart.clamp(min=period // 2 + 1)
    wanted = torch.arange(values.shape[-1], device=values.device) - (period - 1) / 2
    start = torch.minimum(wanted.long().clamp(min=0), oldest)
    return means.gather(-1, start) + slope * (wanted - start)


def regression(target: Tensor, predictor: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """Return the weighted slope through the origin, and the matching correlation, each as [..., 1]."""
    weighted = predictor * weights
    cross = (weighted * target).sum(-1, keepdim=True)
    predictor_power = (weighted * predictor).sum(-1, keepdim=True) + 1e-10
    target_power = (target * target * weights).sum(-1, keepdim=True) + 1e-10
    return cross / predictor_power, cross / (predictor_power.sqrt() * target_power.sqrt())


class OrderStatistics(NamedTuple):
    """Each [..., 1]: the quantiles at the levels of ORDER_LEVELS."""

    lowest: Tensor
    low: Tensor
    median: Tensor
    high: Tensor
    highest: Tensor


def order_statistics(values: Tensor, seen: Tensor, fallback: Tensor) -> OrderStatistics:
    """Return interpolated quantiles of the observed values, and `fallback` without any."""
    ordered = (values + (1 - seen) * 1e30).sort(-1).values
    count = seen.sum(-1, keepdim=True)
    position = (count - 1).clamp(min=0) * torch.tensor(ORDER_LEVELS, device=values.device)
    below, above = ordered.gather(-1, position.floor().long()), ordered.gather(-1, position.ceil().long())
    quantiles = torch.where(count > 0, torch.lerp(below, above, position.frac()), fallback)
    return OrderStatistics(*quantiles.split(1, -1))


def at_ages(values: Tensor, ages: Tensor) -> Tensor:
    """Return [group, series, ...] from `ages` [group or 1, series or 1, ...]. Outside the rows it gives 0."""
    rows = values.shape[-1]
    inside = (ages >= 0) & (ages < rows)
    flat = ages.clamp(0, rows - 1).flatten(2).expand(*values.shape[:2], -1)
    return values.gather(-1, flat).unflatten(-1, ages.shape[2:]) * inside


def squashed(values: Tensor) -> Tensor:
    """Return sign(x) log(1 + |x|), which keeps small values and tames large ones at a fraction of asinh's cost."""
    return values.sign() * (1 + values.abs()).log()
