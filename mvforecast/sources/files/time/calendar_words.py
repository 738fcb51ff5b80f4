"""The names of months and weekdays in European languages, from the Unicode locale data in Babel."""

from functools import cache

from mvforecast.data.names import folded

# No two of these languages use one word for different months.
LANGUAGES = (
    "de", "de_AT", "fr", "es", "it", "pt", "nl", "sv", "da", "nb", "fi", "pl", "cs", "sk", "hu", "ro", "tr", "el",
    "ru", "uk",
)  # fmt: skip
_ENGLISH_NAMES = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september", "october", "november",
    "december",
)  # fmt: skip
ENGLISH_MONTHS = {
    spelling: number for number, name in enumerate(_ENGLISH_NAMES, start=1) for spelling in (name, name[:3], name[:4])
}
# Spreadsheets write these, and the locale data lacks them.
_OTHER_MONTHS = {"mrz": 3, "maerz": 3, "fev": 2, "aou": 8, "setiembre": 9}


def month_number(word: str) -> int | None:
    word = folded(word).rstrip(".")
    if word in ENGLISH_MONTHS:
        return ENGLISH_MONTHS[word]
    return _months().get(word) if word.isalpha() else None


def is_weekday(word: str) -> bool:
    return folded(word).rstrip(".") in _weekdays()


@cache
def _months() -> dict[str, int]:
    from babel.dates import get_month_names

    months = dict(_OTHER_MONTHS)
    for language in LANGUAGES:
        for width in ("wide", "abbreviated"):
            for context in ("format", "stand-alone"):
                for number, name in get_month_names(width, context, language).items():
                    months[folded(name).rstrip(".")] = number
    return months


@cache
def _weekdays() -> set[str]:
    from babel.dates import get_day_names

    return {
        folded(name).rstrip(".")
        for language in LANGUAGES
        for width in ("wide", "abbreviated")
        for name in get_day_names(width, locale=language).values()
    }
