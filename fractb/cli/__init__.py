"""The command `fractb`. Exit status: 0 fine, 1 a failed computation or check, 2 bad input."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import typer

from fractb.cli.app import app
from fractb.errors import FractbError, ModelError

# The base of Click's errors, whether Typer bundles Click or imports it.
_UsageError: Any = typer.BadParameter.__mro__[1]


def _say(kind: str, message: object) -> None:
    text = "".join(c if c.isprintable() else " " for c in str(message))
    print(f"{kind}: {text}", file=sys.stderr)


def _refuse_repeats(group: Any, arguments: Sequence[str]) -> None:
    """Click would keep the last of two values for a flag without a word."""
    given = [argument.partition("=")[0] for argument in arguments]
    for flag in getattr(group.commands.get(arguments[0]), "params", ()):
        if not flag.multiple and flag.opts[0].startswith("--") and given.count(flag.opts[0]) > 1:
            raise ModelError(f"{flag.opts[0]} is given twice")


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.simplefilter("ignore", DeprecationWarning)
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            command = typer.main.get_command(app)
            _refuse_repeats(command, arguments)
            status = command.main(arguments, "fractb", standalone_mode=False)
        sys.stdout.flush()
    except _UsageError as error:
        _say("error", f"{error.format_message()} (see fractb --help)")
        return 2
    except FractbError as error:
        _say("error", error)
        return 2 if isinstance(error, ModelError | ImportError) else 1
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit fails
        return 1
    except (OSError, MemoryError, RecursionError) as error:
        _say("error", f"{type(error).__name__}: {error}")
        return 1
    return int(status or 0)
