"""The cache never serves old code, tidies up after other releases, and can only cost time."""

import errno
import logging
import shutil
from pathlib import Path

import pytest

from conictr._jit import cache, kernel, stored, switch
from tests.jit.processes import PACKAGE, python


def triple(x):
    return 3.0 * x


def loads():
    """Call a kernel that this process has not compiled, and say whether the cache served it."""
    function = kernel(triple)
    function.name = "conictr.triple"
    with switch.forced(switch.COMPILED):
        assert function(2.0) == 6.0
    return bool(function.stats.cache_hits)


@pytest.fixture
def folders(tmp_path, monkeypatch):
    package = tmp_path / "conictr"
    package.mkdir()
    folders = [package / "__pycache__" / "kernels", tmp_path / "user" / "conictr" / "own"]
    monkeypatch.setattr(cache, "PACKAGE", package)
    monkeypatch.setattr(cache, "_folders", lambda: folders)
    return folders


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:999] + bytes(64) + b[1063:]],
    ids=["empty", "truncated", "overwritten"],
)
def test_a_damaged_file_is_replaced(folders, damage):
    assert [loads(), loads()] == [False, True]
    (file,) = folders[0].iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert [loads(), loads()] == [False, True]


def test_a_whole_file_that_does_not_load_is_replaced(folders):
    cache.write("conictr.triple", stored.target(), "(float64,)", b"no pickle")
    assert [loads(), loads()] == [False, True]
    assert len(list(folders[0].iterdir())) == 1


def test_a_full_disk_leaves_nothing_behind(folders, monkeypatch):
    def write_bytes(path, content):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", write_bytes)
    assert [loads(), loads()] == [False, False]
    assert list(folders[0].iterdir()) == []


def test_the_next_folder_serves_if_one_cannot_be_made(folders):
    folders[0].parent.touch()  # a file where a folder should be stops root too
    assert [loads(), loads()] == [False, True]


def test_a_file_for_another_processor_is_not_taken(folders, monkeypatch):
    loads()
    monkeypatch.setattr(stored, "target", lambda: "another")
    assert not cache.holds("conictr.triple", stored.target())
    assert not loads()


def test_a_cached_kernel_needs_to_pay_only_for_the_start(folders, monkeypatch):
    loads()
    monkeypatch.setattr(switch, "_compiler", None)
    function = kernel(triple)
    function.name = "conictr.triple"
    with switch.forced(switch.AUTO):
        for spent, compiled in (0.0, False), (switch.START, True):
            monkeypatch.setattr(switch, "_spent", spent)
            assert (function(1.0), function.compiled) == (3.0, compiled)


def test_files_of_other_releases_and_of_removed_installations_go(folders, tmp_path):
    gone, there = folders[1].with_name("gone"), folders[1].with_name("there")
    old = [folders[1] / "0123-f", gone / "0123-f", cache.PACKAGE / "many/__pycache__/f.1.nbc"]
    kept = [there / "0123-f", cache.PACKAGE / "many/__pycache__/driver.pyc"]
    for file in old + kept:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.touch()
    (gone / cache.ORIGIN).write_text(str(tmp_path / "nowhere"))
    (there / cache.ORIGIN).write_text(str(tmp_path))
    del folders[0]
    loads()
    assert [file for file in old + kept if file.exists()] == kept


def test_a_compile_says_so_once_and_a_load_does_not(folders, caplog):
    loads()
    stored.announce.cache_clear()
    caplog.clear()
    assert loads()
    assert caplog.records == []
    with switch.forced(switch.COMPILED):
        assert [kernel(lambda: 1)(), kernel(lambda: 2)()] == [1, 2]
    assert [(r.name, r.levelno) for r in caplog.records] == [("conictr", logging.WARNING)]


@pytest.mark.parametrize("zipped", [False, True], ids=["folder", "zip"])
def test_a_change_to_a_callee_in_another_file_retires_the_cache(tmp_path, zipped):
    """In a package with the real decorators and one kernel."""
    source, user = tmp_path / "source", tmp_path / "user"
    package = source / "conictr"
    shutil.copytree(PACKAGE / "_jit", package / "_jit", ignore=lambda *_: ["__pycache__"])
    shutil.copy(PACKAGE / "_version.py", package)
    (package / "__init__.py").touch()
    (package / "caller.py").write_text("from .callee import *\n@kernel\ndef f(): return g()\n")
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"], user)

    def install(number):
        callee = f"from ._jit import *\n@jitable\ndef g(): return {number}**2\n"
        (package / "callee.py").write_text(callee)
        return shutil.make_archive(tmp_path / "release", "zip", source) if zipped else source

    def run(path):
        code = "from conictr.caller import f; print(f())"
        settings = {"PYTHONPATH": path, "NUMBA_CACHE_DIR": "", "CONICTR_KERNELS": "compiled"}
        printed, logged = python(code, tmp_path, **settings, **places)
        return printed, "is compiling" in logged

    path = install(1)
    assert [run(path), run(path)] == [("1", True), ("1", False)]
    assert run(install(2)) == ("4", True)
    assert len(list((user if zipped else package).rglob("*-caller.f-*"))) == 1
