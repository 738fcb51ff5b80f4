"""When two spellings are one name. A name keeps the spelling that its file gives it."""

import re
import unicodedata
from ast import literal_eval
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

# What a spreadsheet would run as a formula, behind any apostrophes that keep it from doing so.
FORMULA = re.compile(r"'*[=+\-@\t\r]")
_MARKS = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))


def tidy(text: str, guarded: bool = False) -> str:
    """A name without padding, invisible marks or, if it may be `guarded`, the apostrophe before a formula."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_MARKS))
    text = text.strip()
    return text[1:] if guarded and text.startswith("'") and FORMULA.match(text) else text


def plain(name: str) -> str:
    """The form that names share if they differ only in their spaces, invisible marks or Unicode form."""
    if not name.isascii():
        # Under an ASCII locale, the accents of a typed name arrive as escaped bytes.
        with suppress(UnicodeError):
            name = name.encode(errors="surrogateescape").decode()
        visible = "".join(character for character in name if unicodedata.category(character) != "Cf")
        name = unicodedata.normalize("NFKC", visible)
    return " ".join(name.split())


def folded(text: str) -> str:
    """Lower case without accents, for looking a word up."""
    if text.isascii():
        return text.lower()
    decomposed = unicodedata.normalize("NFKD", text.lower())
    return "".join(character for character in decomposed if not unicodedata.combining(character))


def one_spelling(names: Iterable[str]) -> dict[str, str]:
    """For each name, the spelling that stands for it: its own, or the plain one if it is spelled in several ways."""
    spellings = defaultdict(list)
    for name in set(names):
        spellings[plain(name)].append(name)
    return {name: name if len(group) == 1 else shared for shared, group in spellings.items() for name in group}


def respelled(names: Sequence[str], known: Iterable[str]) -> tuple[str, ...]:
    """`names` as `known` spells them. A name that is not there, or that fits several, stays as it is."""
    if not names:
        return ()
    exact = set(known)
    if exact.issuperset(names):
        return tuple(names)
    candidates = defaultdict(list)
    for name in exact.difference(names):
        candidates[_without_empty_parts(_joined_levels(name))].append(name)
    found = []
    for name in names:
        fitting = [] if name in exact else candidates[_without_empty_parts(_joined_levels(name))]
        found.append(fitting.pop() if len(fitting) == 1 else name)
    return tuple(found)


def _joined_levels(name: str) -> str:
    """In Parquet, pandas writes the column sales/north of a MultiIndex as `('sales', 'north')`."""
    if name.startswith("(") and name.endswith(")") and len(name) < 1000:
        with suppress(ValueError, SyntaxError, TypeError):
            if isinstance(levels := literal_eval(name), tuple):
                return "/".join(map(str, levels))
    return name


def file_label(path: str | Path) -> str:
    """A file's name without its endings: sales.csv.gz is sales."""
    return re.sub(r"(?<=.)\.\w+(\.(gz|bz2|xz|zip|zst))?$", "", Path(path).name)


def natural_order(name: str) -> tuple[str, str]:
    """A sort key that puts `s2` before `s10`."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name


def _without_empty_parts(name: str) -> str:
    """Stored runs may have names such as `/Alderia`, from an id with an empty part."""
    return "/".join(part for part in map(plain, name.split("/")) if part)
