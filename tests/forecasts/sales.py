import numpy as np
import pandas as pd

NAMES = ["=1+1", "$x^$", "../a"]


def sales(days=140, ahead=0):
    """A long table of counts, with `ahead` more days that have only covariates."""
    rng, index = np.random.default_rng(0), pd.date_range("2024-01-01", periods=days + ahead)
    frame = pd.MultiIndex.from_product([NAMES, index], names=["shop", "day"]).to_frame(index=False)
    frame["sold"] = np.where(frame["day"] <= index[days - 1], rng.poisson(np.repeat([2, 20, 200], len(index))), np.nan)
    frame["promotion"] = rng.choice(["none", "flyer"], len(frame))
    frame["region"] = np.repeat(["north", "south", "north"], len(index))
    return frame


def wide(days=140):
    return sales(days).pivot(index="day", columns="shop", values="sold")
