"""Remembers which commands have been carried out."""

import os
import sqlite3
import threading
from dataclasses import dataclass
from typing import Protocol, Self


@dataclass(frozen=True)
class UnusableCommand:
    """A record of the commands topic that this library cannot carry out."""

    partition: int
    offset: int
    payload: bytes
    cause: str


class CommandStore(Protocol):
    """A receiver's memory. Each write returns once it would survive a crash."""

    def contains(self, command_id: str, /) -> bool:
        """Whether this command has been carried out."""

    def add(self, command_id: str, /) -> None:
        """Notes a command that has been carried out. It may be noted already."""

    def set_aside(self, command: UnusableCommand, /) -> None:
        """Keeps a record for a person to look at. The receiver then reads on."""


class SqliteCommandStore:
    """A store in one SQLite file, with the tables `carried_out` and `set_aside`."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._lock = threading.Lock()
        # With no isolation level, each statement commits by itself.
        self._database = sqlite3.connect(
            path, isolation_level=None, check_same_thread=False
        )
        self._database.executescript(
            """
            PRAGMA journal_mode = WAL;
            PRAGMA synchronous = FULL;
            CREATE TABLE IF NOT EXISTS carried_out (id TEXT PRIMARY KEY) WITHOUT ROWID;
            CREATE TABLE IF NOT EXISTS set_aside (
                kafka_partition INTEGER, kafka_offset INTEGER, payload BLOB, cause TEXT
            );
            """
        )

    def contains(self, command_id: str, /) -> bool:
        with self._lock:
            found = self._database.execute(
                "SELECT 1 FROM carried_out WHERE id = ?", (command_id,)
            )
            return found.fetchone() is not None

    def add(self, command_id: str, /) -> None:
        with self._lock:
            self._database.execute(
                "INSERT OR IGNORE INTO carried_out (id) VALUES (?)", (command_id,)
            )

    def set_aside(self, command: UnusableCommand, /) -> None:
        with self._lock:
            self._database.execute(
                "INSERT INTO set_aside (kafka_partition, kafka_offset, payload, cause) "
                "VALUES (?, ?, ?, ?)",
                (command.partition, command.offset, command.payload, command.cause),
            )

    def close(self) -> None:
        with self._lock:
            self._database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()
