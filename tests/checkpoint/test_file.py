"""The file on disk: its formats, its writers, and what is not its fault."""

import errno
import io
import os
import stat
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from conictr.checkpoint import file
from conictr.checkpoint.draft import Draft

ENTRIES = {"x": np.arange(3.0)}
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX's modes and links")


@pytest.fixture
def path(tmp_path):
    return str(tmp_path / "run[1].npz")


def test_only_a_bounded_run_needs_format_2(path):
    for more, version in ({}, 1), ({"problem/lower": np.zeros(3)}, 2):
        file.write(path, ENTRIES | more)
        entries = file.read(path)
        assert entries.pop("format") == version
        np.testing.assert_equal(entries, ENTRIES | more)


@pytest.mark.parametrize("fault", [MemoryError(), OSError(errno.EIO, "Input/output error")])
def test_a_fault_of_the_machine_is_not_called_damage(fault, path, monkeypatch):
    def fail(*_, **__):
        raise fault

    file.write(path, ENTRIES)
    monkeypatch.setattr(np.lib.format, "read_array", fail)
    with pytest.raises(type(fault)) as caught:
        file.read(path)
    assert "Keep it" in caught.value.__notes__[0]


def test_a_damaged_header_that_asks_for_all_memory_is_damage(path):
    array = io.BytesIO()
    np.save(array, np.zeros(100_000))
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("format.npy", array.getvalue())
    with open(path, "r+b") as stream:
        damaged = stream.read().replace(b"(100000,), }" + b" " * 11, b"(10000000000000000,), }")
        stream.seek(0)
        stream.write(damaged)
    with pytest.raises(ValueError, match="damaged"):
        file.read(path)


def test_writers_to_one_path_leave_a_whole_file_at_every_moment(path):
    def write_and_read(size):
        for _ in range(15):
            file.require_writable(path)
            file.write(path, {"x": np.full(size, size)})
            x = file.read(path)["x"]
            assert (x == x.size).all()

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(write_and_read, [10, 5_000, 50_000]))
    assert os.listdir(os.path.dirname(path)) == [os.path.basename(path)]


def test_the_drafts_of_killed_writers_go_and_those_of_live_ones_stay(path, tmp_path):
    for ending in (".partial", ".0123abcd.partial", ".mine.partial"):
        with open(path + ending, "wb"):
            pass
    with Draft(path) as live:
        live.stream.write(b"live")
        file.write(path, ENTRIES)
        live.publish()
    assert sorted(os.listdir(tmp_path)) == ["run[1].npz", "run[1].npz.mine.partial"]
    assert (tmp_path / "run[1].npz").read_bytes() == b"live"


@posix
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_save_keeps_the_mode_and_follows_a_link(mode, path, tmp_path):
    file.write(path, ENTRIES)
    os.chmod(path, mode)
    (link := tmp_path / "link.npz").symlink_to(path)
    file.write(str(link), {"x": np.ones(1)})
    assert stat.S_IMODE(os.stat(path).st_mode) == mode
    assert link.is_symlink()
    assert file.read(path)["x"] == 1.0
