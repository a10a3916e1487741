import os
import subprocess
import sys


def test_the_cache_serves_simultaneous_starts_and_later_runs(tmp_path):
    """The first choice of folder cannot be made, as with a read-only install and home."""
    (tmp_path / "file").touch()
    blocked = str(tmp_path / "file" / "cache")
    folders = {
        "NUMBA_CACHE_DIR": blocked,
        "XDG_CACHE_HOME": blocked,
        "HOME": blocked,
        "TMPDIR": str(tmp_path),
    }

    def start(model):
        command = [sys.executable, "-m", "fractb", "solve", model, "--method", "gl"]
        return subprocess.Popen(command, env=os.environ | folders, stdout=-1, stderr=-1, text=True)

    first = [process.communicate() for process in [start("noutchie") for _ in range(3)]]
    assert len({out for out, _ in first}) == 1
    assert "4,096 steps" in first[0][0]
    assert any("compiling the explicit steppers" in err for _, err in first)
    assert not any("collocation" in err or "implicit" in err for _, err in first)
    out, err = start("gupta").communicate()
    assert "gupta" in out
    assert err == ""
