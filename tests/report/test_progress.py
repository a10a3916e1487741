import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from fractb.report import progress as module
from fractb.report.progress import progress


def test_threads_share_the_outermost_bar(capsys):
    def work(_):
        with progress("inner", 3, wanted=True):
            advance()

    with progress("[outer]", 200, wanted=True) as advance, ThreadPoolExecutor(8) as pool:
        list(pool.map(work, range(200)))
    out, err = capsys.readouterr()
    assert ("[outer]" in err, "200/200" in err, "inner" in err, out) == (True, True, False, "")


def test_only_long_work_on_a_terminal_shows_a_bar(capsys, monkeypatch):
    threads = threading.active_count()
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(module, "WAIT", 0)
    with progress("piped"):
        time.sleep(0.05)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with progress("long"):
        time.sleep(0.2)
    monkeypatch.setattr(module, "WAIT", 60)
    with progress("short"):
        pass
    err = capsys.readouterr().err
    assert ("piped" in err, "long" in err, "short" in err) == (False, True, False)
    assert not any(
        isinstance(thread, threading.Timer) for thread in threading.enumerate()[threads:]
    )
