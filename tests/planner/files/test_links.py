"""Folders that reach a file by several names, or that hold files which are no longer part of a table."""

import os
from pathlib import Path

import fsspec
import pytest

from mvforecast.errors import InputError
from mvforecast.planner.files import ReadOptions, read
from mvforecast.sources.listing import Listing, local_files

SALES = "day,units\n2024-01-01,1\n2024-01-02,2\n2024-01-03,4\n"


def write(path, text=SALES):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def names(location):
    return [file.name for file in Listing.of(location).files]


@pytest.mark.parametrize("form", ["{}", "{}/*", "{}/**/*.csv", "{}/*/s.csv", "file://{}"])
@pytest.mark.parametrize(
    "links",
    [
        {"0-latest": "2015"},
        {"self": ".", "again": ".", "2015/up": ".."},
        {"2015/a.csv": "s.csv"},
        {"parent": "..", "knot": "knot"},
    ],
    ids=["folder", "loops", "file", "outwards"],
)
def test_a_file_is_read_once_and_by_its_real_name(tmp_path, links, form):
    write(tmp_path / "d/2015/s.csv")
    write(tmp_path / "s.csv")
    for name, target in links.items():
        (tmp_path / "d" / name).symlink_to(target)
    assert names(form.format(tmp_path / "d")) == ["2015/s.csv"]


def test_a_hard_link_is_summed_once(tmp_path):
    (tmp_path / "twin.csv").hardlink_to(write(tmp_path / "s.csv"))
    reading = read(tmp_path, ReadOptions(freq="D", duplicates="sum"))
    assert reading.panel.values.sum() == 7 and "twin.csv" in reading.facts["skipped"]


@pytest.mark.parametrize("pattern", ["", "*/s.csv", "**/*.csv"])
def test_a_link_is_followed_to_what_is_not_read_otherwise(tmp_path, pattern):
    (tmp_path / "d").mkdir()
    (tmp_path / "d/far").symlink_to(write(tmp_path / "elsewhere/s.csv").parent)
    (tmp_path / "d/near").symlink_to(write(tmp_path / "d/_hidden/s.csv").parent)
    assert names(tmp_path / "d" / pattern) == ["far/s.csv", "near/s.csv"]


def test_a_link_that_leads_nowhere_is_refused_by_name(tmp_path, refusal):
    write(tmp_path / "s.csv")
    (tmp_path / "lost.csv").symlink_to("gone.csv")
    assert "lost.csv" in refusal(tmp_path)


def test_a_listing_changes_with_the_file_behind_a_link(tmp_path):
    target, other, link = write(tmp_path / "a.csv"), write(tmp_path / "b.csv"), tmp_path / "d/s.csv"
    link.parent.mkdir()
    link.symlink_to(target)
    first = Listing.of(link.parent).files
    assert Listing.of(link.parent).files == first
    write(target, SALES.replace(",4", ",5"))
    for path in (target, other):
        os.utime(path, (1, 1))
    corrected = Listing.of(link.parent).files
    link.unlink()
    link.symlink_to(other)
    assert len({first, corrected, Listing.of(link.parent).files}) == 3


@pytest.mark.parametrize("place", ["lake/t", "lake", "lake/*/data/*/*.csv", "lake/t/data/year=2024", "links"])
@pytest.mark.parametrize(
    ("kind", "log"),
    [("Delta", "_delta_log/0.json"), ("Hudi", ".hoodie/hoodie.properties"), ("Iceberg", "metadata/v1.metadata.json")],
)
def test_a_table_with_a_log_is_refused(tmp_path, refusal, kind, log, place):
    part = write(tmp_path / "lake/t/data/year=2024/part.csv")
    write(tmp_path / "lake/t" / log, "{}")
    (tmp_path / "links").mkdir()
    (tmp_path / "links/part.csv").symlink_to(part)
    assert kind in refusal(tmp_path / place)
    assert names(part) == ["part.csv"]


def test_a_remote_table_with_a_log_is_refused(tmp_path):
    root = f"memory://{tmp_path.name}"
    for name in ("t/part.csv", "t/_delta_log/0.json", "plain/part.csv", "plain/metadata/notes.json"):
        fsspec.filesystem("memory").pipe(f"{root}/{name}", SALES.encode())
    for place in ("", "/t", "/*/*.csv"):
        with pytest.raises(InputError, match="Delta"):
            Listing.of(root + place)
    assert names(f"{root}/plain") == ["part.csv"]


def test_local_files_are_those_that_would_be_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first, second = write(tmp_path / "d[1]/a.csv"), write(tmp_path / "d[1]/sub/b.csv")
    notes = write(tmp_path / "d[1]/notes.txt")
    for location in ("d[1]", "d[1]/**/*.csv", "d[1]/../d[1]/*", f"file://{first.parent}"):
        assert list(map(Path.resolve, local_files(location))) == [first, second]
    assert local_files("d[1]/notes.txt") == [notes]
    assert local_files("absent.csv") == local_files("memory://d") == []
