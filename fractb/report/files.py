"""Write files whole or not at all."""

import os
import secrets
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, TypeAlias

from fractb.errors import FractbError, ModelError, shown

PathLike: TypeAlias = str | os.PathLike[str]


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in os.fspath(path):
        raise ModelError(f"expected the path of a file; got {shown(path)}")
    return Path(os.path.expanduser(path))


def suffix_of(path: PathLike, known: Collection[str]) -> str:
    """The lower-case suffix that selects a format."""
    suffix = as_path(path).suffix.lower()
    if suffix not in known:
        raise ModelError(f"cannot tell the format of {path}; end its name in {', '.join(known)}")
    return suffix


def _open_draft(path: PathLike) -> tuple[Path, Path, IO[bytes]]:
    """The real target, and a new hidden file beside it."""
    target = Path(os.path.realpath(as_path(path)))
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.part")
    try:
        if target.exists() and not target.is_file():
            raise ModelError(f"cannot write {path}: it is a folder or a device, not a file")
        if target.exists() and not os.access(target, os.W_OK):
            raise ModelError(f"cannot write {path}: the file is read-only")
        return target, draft, draft.open("xb")
    except OSError as error:
        cause = error.strerror if os.path.isdir(target.parent) else "its folder does not exist"
        raise ModelError(f"cannot write {path}: {cause}") from None


def check_writable(path: PathLike) -> None:
    """Find an unwritable path before the work that would fill it."""
    _, draft, file = _open_draft(path)
    file.close()
    draft.unlink()


@contextmanager
def whole_file(path: PathLike) -> Iterator[IO[bytes]]:
    """A binary file that takes the place of path only once it is complete."""
    target, draft, file = _open_draft(path)
    try:
        with file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        raise FractbError(f"could not write {path}: {error.strerror or error}") from None
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    with whole_file(path) as file:
        file.write(text.encode("utf-8", "replace"))
