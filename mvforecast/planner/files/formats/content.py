"""From a file to its bytes and its text, going by content rather than by name."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

import pyarrow as pa

from mvforecast.errors import InputError, listed
from mvforecast.planner.files import limits
from mvforecast.sources.reading import Facts

_COMPRESSIONS: dict[str, tuple[bytes, Callable[[io.BytesIO], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh\d1AY", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
    "zstd": (rb"\x28\xb5\x2f\xfd", lambda packed: pa.CompressedInputStream(packed, "zstd")),
}
DAMAGE = (OSError, EOFError, RuntimeError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
# With any other code page among them, charset-normalizer often garbles names such as São Paulo.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "utf_16_le", "utf_16_be", "cp1252"]


def is_packed(head: bytes) -> bool:
    compressed = any(re.match(magic, head) for magic, _ in _COMPRESSIONS.values())
    return compressed or head.startswith(b"PK\x03\x04") or head[257:262] == b"ustar"


def unpacked(path: Path, facts: Facts, content: bytes | None = None) -> bytes:
    """Return the file's bytes, or its `content`, out of any compression and out of an archive that holds one file."""
    size = path.stat().st_size if content is None else len(content)
    limits.check_bytes(size)
    data = path.read_bytes() if content is None else content
    try:
        for name, (magic, opener) in _COMPRESSIONS.items():
            if re.match(magic, data):
                facts["compression"] = name
                data = _drain(opener(source := io.BytesIO(data)), source, size)
        source = io.BytesIO(data)
        if data[257:263] in (b"ustar\0", b"ustar "):
            with tarfile.open(fileobj=source) as tar:
                member = _only([entry.name for entry in tar if entry.isfile()], facts)
                data = _drain(tar.extractfile(member), source, size)
        elif data.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(source) as archive:
                limits.Expansion().add(sum(entry.file_size for entry in archive.infolist()), size)
                if _WORKBOOK_PARTS.isdisjoint(archive.namelist()):
                    member = _only([name for name in archive.namelist() if name[-1:] != "/"], facts)
                    data = _drain(archive.open(member), source, size)
    except InputError:
        raise
    except DAMAGE as error:
        raise InputError(f"Cannot unpack '{path}', which may be damaged or cut short: {error}") from None
    return data


def _drain(stream: Any, source: io.BytesIO, packed: int) -> bytes:
    """Read all that `stream` makes of `source`, which takes `packed` bytes on disk and may be unpacked from them."""
    content, expansion = io.BytesIO(), limits.Expansion()
    share, position = packed / len(source.getvalue()), 0
    with stream:
        while block := stream.read(2**22):
            expansion.add(len(block), share * (source.tell() - position))
            position = source.tell()
            content.write(block)
    return content.getvalue()


def _only(members: list[str], facts: Facts) -> str:
    visible = [name for name in members if not PurePosixPath(name).name.startswith(".")]
    if len(visible) != 1:
        raise InputError(
            f"The archive holds {len(visible)} files ({listed(visible)}). Unpack it and set data.path to one."
        )
    facts["member"] = visible[0]
    return visible[0]


def as_utf8(data: bytes, encoding: str | None, facts: Facts) -> bytes:
    """Return the text as UTF-8, without a byte-order mark and with every line ending in a line feed."""
    # Plain ASCII needs no decoding, which would copy it.
    if data.isascii() and b"\0" not in data[:4096] and encoding is None:
        facts["encoding"] = "utf-8"
    else:
        data = _decoded(data, encoding, facts).lstrip("\ufeff").encode()
    if b"\0" in data[:4096]:
        raise InputError("The file is not text, Parquet, a workbook or a .npy array. If it is text, set data.encoding.")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a")


def _decoded(data: bytes, given: str | None, facts: Facts) -> str:
    """A byte-order mark goes before the `given` encoding, and that before a guess."""
    from charset_normalizer import from_bytes

    # Codes and units are less tidy than the prose that the default threshold expects.
    matches = from_bytes(data, cp_isolation=_ENCODINGS, threshold=0.5, preemptive_behaviour=False)
    # The best comes first, but bytes are hardly ever valid UTF-8 by chance.
    match = min(matches, key=lambda each: each.encoding != "utf_8", default=None)
    if match is not None and (match.bom or given is None):
        facts["encoding"] = codecs.lookup(match.encoding).name
        if match.encoding == "cp1252":
            facts.assume("the text is in cp1252 (data.encoding)")
        return str(match)
    if given is None:
        raise InputError(
            "The file is not text in Unicode or cp1252, nor Parquet, a workbook or a .npy array."
            " If it is text, set data.encoding, such as cp1250, cp1251, gbk or shift_jis."
        )
    facts["encoding"] = given
    try:
        return data.decode(given)
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"Line {line} is not {given} text. Check data.encoding.") from None
