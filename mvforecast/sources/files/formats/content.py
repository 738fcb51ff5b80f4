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
from mvforecast.sources.files import limits
from mvforecast.sources.files.facts import Facts

_COMPRESSIONS: dict[str, tuple[bytes, Callable[[io.BytesIO], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh\d1AY", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
    "zstd": (rb"\x28\xb5\x2f\xfd", lambda packed: pa.CompressedInputStream(packed, "zstd")),
}
DAMAGE = (OSError, EOFError, RuntimeError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950"]


def is_packed(head: bytes) -> bool:
    compressed = any(re.match(magic, head) for magic, _ in _COMPRESSIONS.values())
    return compressed or head.startswith(b"PK\x03\x04") or head[257:262] == b"ustar"


def unpacked(path: Path, facts: Facts, content: bytes | None = None) -> bytes:
    """The file's bytes, or its `content`, out of any compression and out of an archive that holds one file."""
    size = path.stat().st_size if content is None else len(content)
    limits.check_bytes(size, size)
    data = path.read_bytes() if content is None else content
    try:
        for name, (magic, opener) in _COMPRESSIONS.items():
            if re.match(magic, data):
                facts["compression"] = name
                data = _drain(opener(io.BytesIO(data)), size)
        if data[257:263] in (b"ustar\0", b"ustar "):
            with tarfile.open(fileobj=io.BytesIO(data)) as tar:
                member = _only([entry.name for entry in tar if entry.isfile()], facts)
                data = _drain(tar.extractfile(member), size)
        elif data.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                limits.check_bytes(sum(entry.file_size for entry in archive.infolist()), size)
                if _WORKBOOK_PARTS.isdisjoint(archive.namelist()):
                    member = _only([name for name in archive.namelist() if name[-1:] != "/"], facts)
                    data = _drain(archive.open(member), size)
    except InputError:
        raise
    except DAMAGE as error:
        raise InputError(f"Cannot unpack '{path}', which may be damaged or cut short: {error}") from None
    return data


def _drain(stream: Any, packed: int) -> bytes:
    content = io.BytesIO()
    with stream:
        while block := stream.read(2**22):
            content.write(block)
            limits.check_bytes(content.tell(), packed)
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
    """The text as UTF-8, without a byte-order mark and with every line ending in a line feed."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_encoding(data, facts)
    facts["encoding"] = encoding
    if encoding != "utf-8" or not data.isascii():
        try:
            data = data.decode(encoding).lstrip("\ufeff").encode()
        except UnicodeError as error:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(f"Line {line} is not {encoding} text. Set data.encoding.") from None
    if b"\0" in data[:4096]:
        raise InputError("The file is not text, Parquet, a workbook or a .npy array. If it is text, set data.encoding.")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a")


def _unmarked_encoding(data: bytes, facts: Facts) -> str:
    even, odd = data[0:4096:2], data[1:4096:2]
    if max(even.count(0), odd.count(0)) > len(even) / 2:
        return "utf-16-be" if even.count(0) > odd.count(0) else "utf-16-le"
    try:
        if not data.isascii():
            data.decode()
    except UnicodeDecodeError as error:
        if _is_mostly_utf8(data[max(error.start - 2**16, 0) : error.start + 2**16]):
            return "utf-8"
        line_start = data.rfind(b"\n", 0, error.start) + 1
        encoding = _code_page(data[line_start : error.start + 2**16])
        facts.assume(f"the text is in {encoding} (data.encoding)")
        return encoding
    return "utf-8"


def _is_mostly_utf8(sample: bytes) -> bool:
    """A stray byte in UTF-8 is damage to be reported, not a sign of a code page."""
    text = sample.decode(errors="replace")
    return sum(not character.isascii() for character in text) > 4 * text.count("\ufffd")


def _code_page(sample: bytes) -> str:
    """Latin scripts have a stray accent here and there; other scripts have whole words beyond ASCII."""
    from charset_normalizer import from_bytes

    if not re.search(rb"[\x80-\xff]{4}|([\x80-\xff][@-~]?){5}", sample):
        return "cp1252"
    words = dict.fromkeys(re.findall(rb'[^,;\t\r\n"]*[\x80-\xff][^,;\t\r\n"]*', sample[:8192]))
    best = from_bytes(b" ".join(words), cp_isolation=_OTHER_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
