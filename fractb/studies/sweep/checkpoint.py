"""A sweep's finished batches in an SQLite file, which survives a kill at any moment.

Format 1 has application_id 0x66726374 ("frct"), user_version 1, and two tables:

    sweep(key TEXT, value TEXT)     JSON for each thing that decides the results
    batches(first INTEGER, y BLOB, failed TEXT, doubtful TEXT)

y is little-endian float64, shaped (members, states, times) from member `first` on. The last two
are JSON objects from a member's number to a reason.
"""

import json
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any

import numpy as np

from fractb.errors import FractbError, ModelError
from fractb.report.files import PathLike, as_path, check_writable
from fractb.report.text import json_ready
from fractb.studies.sweep.members import Batch

FORMAT = 1
_APPLICATION = 0x66726374
_HEADER = b"SQLite format 3\0"


class Checkpoint:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def batches(self, shape: tuple[int, ...]) -> Iterator[Batch]:
        """The stored batches, given the shape of one member."""
        for first, y, *notes in self._database.execute(
            "SELECT first, y, failed, doubtful FROM batches"
        ):
            failed, doubtful = ({int(k): text for k, text in json.loads(n).items()} for n in notes)
            yield Batch(first, np.frombuffer(y, "<f8").reshape(-1, *shape), failed, doubtful)

    def add(self, batch: Batch) -> None:
        row = (
            batch.first,
            batch.y.astype("<f8").tobytes(),
            json.dumps(batch.failed),
            json.dumps(batch.doubtful),
        )
        try:
            self._database.execute("INSERT OR REPLACE INTO batches VALUES (?, ?, ?, ?)", row)
        except sqlite3.Error as error:
            raise FractbError(f"could not write the checkpoint: {error}") from None


@contextmanager
def open_checkpoint(path: PathLike, identity: Mapping[str, Any]) -> Iterator[Checkpoint]:
    """Start a checkpoint, or reopen one of this same sweep. Any other file is left untouched."""
    check_writable(path)
    if as_path(path).exists():
        with as_path(path).open("rb") as file:  # SQLite takes a very short file for a new one
            if file.read(len(_HEADER)) not in (b"", _HEADER):
                raise ModelError(f"{path} is not a fractb checkpoint; choose another file")
    wanted = {key: json.dumps(json_ready(value), sort_keys=True) for key, value in identity.items()}
    try:
        with closing(sqlite3.connect(as_path(path).absolute(), isolation_level=None)) as database:
            _prepare(database, path, wanted)
            yield Checkpoint(database)
    except sqlite3.DatabaseError as error:
        raise ModelError(
            f"{path} is not a usable fractb checkpoint ({error}); choose another file"
        ) from None


def _prepare(database: sqlite3.Connection, path: PathLike, wanted: dict[str, str]) -> None:
    def pragma(name: str) -> int:
        return int(database.execute(f"PRAGMA {name}").fetchone()[0])

    if pragma("page_count") == 0:
        database.execute("BEGIN")
        database.execute(f"PRAGMA application_id = {_APPLICATION}")
        database.execute(f"PRAGMA user_version = {FORMAT}")
        database.execute("CREATE TABLE sweep (key TEXT PRIMARY KEY, value TEXT)")
        database.execute(
            "CREATE TABLE batches (first INTEGER PRIMARY KEY, y BLOB, failed TEXT, doubtful TEXT)"
        )
        database.executemany("INSERT INTO sweep VALUES (?, ?)", wanted.items())
        database.execute("COMMIT")
    if pragma("application_id") != _APPLICATION:
        raise ModelError(f"{path} is not a fractb checkpoint; choose another file")
    if (version := pragma("user_version")) != FORMAT:
        raise ModelError(
            f"{path} has checkpoint format {version}, and this fractb reads {FORMAT}; upgrade it"
        )
    stored = dict(database.execute("SELECT key, value FROM sweep"))
    if changed := [key for key in wanted if stored.get(key) != wanted[key]]:
        raise ModelError(
            f"the checkpoint {path} belongs to a different sweep, with other {', '.join(changed)}; "
            "choose another file, or delete it"
        )
