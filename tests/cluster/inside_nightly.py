"""Tests that test_nightly_hdfs.py runs inside the cluster's namespace."""

import pytest

from mrlinear import storage
from mrlinear.storage.hdfs import HdfsCell
from nights import Site
from test_nightly_registry import check_race, check_swaps


def test_swaps():
    check_swaps("hdfs:///cells/new/cell")
    check_race("hdfs:///cells/raced", 10)
    left = storage.at("hdfs://").list("hdfs:///cells")
    assert [entry.uri for entry in left] == ["hdfs:///cells/new/cell", "hdfs:///cells/raced"]


def test_a_writer_that_dies_after_its_claim_blocks_nobody(monkeypatch):
    cell, rename = HdfsCell("hdfs:///abandoned"), HdfsCell._rename

    def claim_and_die(source, target):
        rename(source, target)
        raise SystemExit

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(cell, "_rename", claim_and_die)
        cell.swap(None, b"the dead one's")
    assert not cell.swap(None, b"too late")
    assert cell.swap(b"the dead one's", b"next")


def test_nights_with_their_data_and_registry_on_hdfs(tmp_path, cache_dir, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    site = Site("hdfs:///site", tmp_path)
    site.deliver(1, 2, 3, 4)
    first, second = site.night(3), site.night(4)
    assert len(second["data"]["parsed"]) == 1
    site.check_serving(second)
    site.registry.rollback()
    site.check_serving(first)
