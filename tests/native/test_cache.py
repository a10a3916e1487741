import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba.core.registry import cpu_target

import fractb
from fractb.native import cache


def double(x):
    x[0] *= 2


def compilations():
    """Run a fresh kernel, as a new process would, and count how often it had to be compiled."""
    kernel, x = cache.compiled(double, keep=True), np.array([21.0])
    kernel(x)
    assert x[0] == 42
    return sum(kernel.stats.cache_misses.values())


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_folder", lambda: tmp_path)
    return tmp_path


def test_a_damaged_file_is_replaced(folder):
    assert (compilations(), compilations()) == (1, 0)
    (file,) = folder.iterdir()
    whole = file.read_bytes()
    middle = len(whole) // 2
    flipped = whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]
    for content in (b"", whole[:middle], flipped):
        file.write_bytes(content)
        assert (compilations(), compilations()) == (1, 0)


def test_a_failed_write_is_no_failure(folder):
    compilations()
    (file,) = folder.iterdir()
    file.unlink()
    file.mkdir()
    assert compilations() == 1
    file.rmdir()
    folder.rmdir()
    assert compilations() == 1


def test_another_processor_gets_its_own_code(folder, monkeypatch):
    compilations()
    codegen = cpu_target.target_context.codegen()
    triple, cpu, _ = codegen.magic_tuple()
    monkeypatch.setattr(codegen, "magic_tuple", lambda: (triple, cpu, "+sse2"))
    assert compilations() == 1
    assert len(list(folder.iterdir())) == 2


def test_a_kernel_depends_on_every_file_that_it_imports():
    package = Path(fractb.__file__).parent
    found = cache.sources(package / "solvers" / "fixed" / "implicit.py")
    names = {file.relative_to(package).as_posix() for file in found}
    assert {"solvers/fixed/history.py", "native/jit.py", "limits.py"} <= names
    assert not any(name.startswith(("series", "cli")) for name in names)


def test_simultaneous_starts_with_no_home_and_no_jit_fill_the_cache_for_later_runs(tmp_path):
    """The first choice of folder cannot be made, as with a read-only install and home."""
    (tmp_path / "file").touch()
    blocked = str(tmp_path / "file" / "cache")
    settings = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"), blocked)
    settings |= {"TMPDIR": str(tmp_path), "NUMBA_DISABLE_JIT": "1"}

    def start(model):
        command = [sys.executable, "-m", "fractb", "solve", model, "--method", "gl"]
        return subprocess.Popen(command, env=os.environ | settings, stdout=-1, stderr=-1, text=True)

    first = [process.communicate() for process in [start("noutchie") for _ in range(2)]]
    assert len({out for out, _ in first}) == 1
    assert "4,096 steps" in first[0][0]
    assert any("compiling the fixed-step methods" in err for _, err in first)
    assert not any("collocation" in err or "implicit" in err for _, err in first)
    out, err = start("gupta").communicate()
    assert "gupta" in out
    assert err == ""
