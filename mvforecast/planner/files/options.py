"""The keys that say how to read a file. Each is needed only where the content does not settle it."""

import codecs
from collections.abc import Sequence
from datetime import date
from typing import Annotated, Literal, Self

import pandas as pd
import yaml
from pydantic import (
    BeforeValidator,
    NonNegativeInt,
    PrivateAttr,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
)

from mvforecast.settings import Names, Settings

_MARKS = {"comma": ",", "point": ".", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " ", "pipe": "|"}


def _as_mark(value: object) -> object:
    """Punctuation is awkward on a command line, so it can be named."""
    return _MARKS.get(value, value) if isinstance(value, str) else value


def _as_text(value: object) -> object:
    return value.isoformat() if isinstance(value, date) else value


Layout = Literal["auto", "wide", "long", "transposed"]
Duplicates = Literal["error", "first", "last", "mean", "sum", "count"]
SumsKey = Literal["auto", "exact", "none"] | Names | dict[str, Names]


class ReadOptions(Settings):
    """`configs/data/file.yaml` explains each key."""

    layout: Layout = "auto"
    time: Names = ()
    id: Names = ()
    value: Names = ()
    ignore: Names = ()
    select: Names = ()
    sums: SumsKey = "none"

    covariates: Names = ()
    categorical: Names = ()
    static: Names = ()
    past_covariates: Names = ()
    holidays: str | None = None

    freq: str | None = None
    start: Annotated[str | None, BeforeValidator(_as_text)] = None
    end: Annotated[str | None, BeforeValidator(_as_text)] = None
    dayfirst: bool | None = None
    timezone: str | None = None
    duplicates: Duplicates = "error"
    # These take a table as it stands. The preset `data=file` turns their detection on.
    absent: Literal["auto", "missing", "zero"] = "missing"
    calendar: Literal["auto", "regular"] = "regular"
    partial: Literal["auto", "dates", "keep"] = "keep"
    copies: Literal["one", "keep"] = "keep"
    codes: Literal["auto", "keep"] = "keep"
    coarse: Literal["auto", "keep"] = "keep"

    na_values: Names = ()
    decimal: Annotated[Literal[".", ","] | None, BeforeValidator(_as_mark)] = None
    delimiter: Annotated[str | None, BeforeValidator(_as_mark)] = None
    encoding: str | None = None
    header: NonNegativeInt | None = None
    sheet: str | None = None

    _trained_series: tuple[str, ...] = PrivateAttr(())
    _trained_freq: str | None = PrivateAttr(None)
    _grouping_columns: tuple[str, ...] = PrivateAttr(())

    @property
    def trained_series(self) -> tuple[str, ...]:
        return self._trained_series

    @property
    def trained_freq(self) -> str | None:
        return self._trained_freq

    def for_series(self, names: Sequence[str], freq: str | None = None) -> Self:
        """Return the options of a run that was trained on `names`, which stay series and keep their spelling.

        Its `freq` is taken for timestamps that fit it, since a short file may not show its closures.
        """
        options = self.model_copy()
        options._trained_series, options._trained_freq = tuple(names), freq
        return options

    @property
    def grouping_columns(self) -> tuple[str, ...]:
        return self._grouping_columns

    def grouped_by(self, columns: Sequence[str]) -> Self:
        """Return the options of a run that sums its series by `columns`, which then need no other role."""
        options = self.model_copy()
        options._grouping_columns = tuple(columns)
        return options

    @property
    def finds_sums(self) -> bool:
        return self.sums in ("auto", "exact")

    @property
    def known_future(self) -> tuple[str, ...]:
        """The covariates that change and are known ahead. Naming a column as categorical makes it one."""
        names = dict.fromkeys(self.covariates + self.categorical)
        return tuple(name for name in names if name not in self.static + self.past_covariates)

    @field_validator("sums", mode="wrap")
    @classmethod
    def _one_of_its_forms(cls, value: object, check: ValidatorFunctionWrapHandler) -> object:
        try:
            if isinstance(value, str) and value.startswith("{"):
                value = yaml.load(value, yaml.BaseLoader)  # It makes nothing but text, lists and mappings.
            return check("none" if value is False else value)
        except (ValidationError, yaml.YAMLError):
            raise ValueError("it should be auto, none, a list of series, or {NAME:[MEMBER,MEMBER]}") from None

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, mark: str | None) -> str | None:
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0'):
            raise ValueError("it should be comma, semicolon, tab, space, pipe or one character")
        return mark

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is None:
            return None
        try:
            "a".encode(name)
        except (LookupError, ValueError):
            raise ValueError("it should be an encoding, such as utf-8, cp1250 or shift_jis") from None
        return codecs.lookup(name).name

    @field_validator("holidays", mode="before")
    @classmethod
    def _norway(cls, code: object) -> object:
        """YAML reads a bare NO as false."""
        if code is False:
            raise ValueError("it should be null, or a country's code; in a YAML file, put 'NO' in quotes")
        return code

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        try:
            pd.Timestamp(0, tz=name)
        except (LookupError, ValueError, OSError):
            raise ValueError("it should be a time zone, such as UTC or Europe/Berlin") from None
        return name
