"""Public sets with known drivers, and the same sets without them."""

from pathlib import Path
from typing import NamedTuple

from tasks import Task


class Driven(NamedTuple):
    file: str
    horizon: int
    windows: int
    reading: tuple[str, ...]
    # Of a task of fev-bench, which is scored by its SQL.
    seasonality: int | None = None

    def task(self, name: str, path: Path) -> Task | None:
        if self.seasonality is None:
            return None
        return Task(name, False, "fev", path, self.horizon, self.windows, self.seasonality, "SQL")


def _prices(market: str, first: str, second: str) -> Driven:
    return Driven(f"drivers/epf_{market}.csv.gz", 24, 20, (f"data.covariates=['{first}','{second}']",), seasonality=24)


DRIVEN = {
    "epf_de": _prices("de", "Wind power forecast", "Ampirion zonal load forecast"),
    "epf_np": _prices("np", "Grid load forecast", "Wind power forecast"),
    "epf_be": _prices("be", "Generation forecast", "System load forecast"),
    "victoria_demand_daily": Driven("drivers/victoria_demand_daily.csv.gz", 14, 26, ("data.covariates=temperature",)),
    "favorita_with_holidays": Driven("panels/favorita_transactions_daily.csv.gz", 28, 5, ("data.holidays=EC",)),
    "pasta_without_promo": Driven("panels/pasta_promotions_daily_long.csv.gz", 28, 5, ("data.value=sales",)),
}
