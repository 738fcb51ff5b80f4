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


def priced(days=180, ahead=7):
    """Three items whose sales go by their price to the power −2."""
    rng, index = np.random.default_rng(0), pd.date_range("2024-01-01", periods=days + ahead)
    frame = pd.MultiIndex.from_product([list("abc"), index], names=["item", "day"]).to_frame(index=False)
    share = rng.choice([1, 1, 1, 0.9, 0.8], len(frame))
    sold = np.repeat([100, 200, 300], len(index)) / share**2 * rng.normal(1, 0.03, len(frame))
    return frame.assign(
        sold=np.where(frame["day"] <= index[days - 1], sold, np.nan),
        price=share * np.repeat([2, 20, 200], len(index)),
        region=np.repeat(["north", "south", "north"], len(index)),
    )
