"""A rosbag2 in MCAP format that is a complete bag after every flush, so that kill -9 spares it."""

from __future__ import annotations

import copy
import os
import struct
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from regret_mpc_ros.model.errors import InputError, RegretMpcError
from regret_mpc_ros.report.output import writing

# How an MCAP file without an index ends: a Data End record, an empty Footer and the magic bytes.
_ENDING = struct.pack("<BQI", 0x0F, 4, 0) + struct.pack("<BQQQI", 0x02, 20, 0, 0, 0)
_ENDING += b"\x89MCAP0\r\n"


class BagWriter:
    """Writes serialized messages. Needs no rclpy.

    Args:
        directory: The bag's folder, which must not exist yet.
        topics: The type of each topic, such as {"/state": "regret_mpc_ros/msg/State"}.
        definitions: The .msg text of each type that is not one of ROS 2's own.
    """

    def __init__(
        self,
        directory: str | os.PathLike[str],
        topics: Mapping[str, str],
        definitions: Mapping[str, str],
    ) -> None:
        self.directory = Path(directory)
        if os.path.lexists(self.directory):
            raise InputError(f"{self.directory} exists already. Choose another folder.")
        types = get_typestore(Stores.ROS2_JAZZY)
        for name, text in definitions.items():
            types.register(get_types_from_msg(text, name))
        self._writer = Writer(self.directory, version=8, storage_plugin=StoragePlugin.MCAP)
        with writing(self.directory):
            self._writer.open()
        self._storage: Any = self._writer.storage
        self._sealed = _Sealed(self._storage)
        self._connections = {
            topic: self._writer.add_connection(topic, name, typestore=types)
            for topic, name in topics.items()
        }
        self._is_open = self._has_news = True
        self.flush()

    def write(self, topic: str, nanoseconds: int, data: bytes) -> None:
        """Add one message in CDR. After a failure to write, the bag takes no more."""
        if self._is_open:
            chunks, self._has_news = len(self._storage.chunks), True
            self._attempt(self._writer.write, self._connections[topic], nanoseconds, data)
            if len(self._storage.chunks) > chunks:  # A full chunk has replaced the ending.
                self._attempt(self._sealed.close)

    def flush(self) -> None:
        """Make all messages so far readable. Call it at least once a second."""
        if self._is_open and self._has_news:
            self._has_news = False
            snapshot: Any = copy.copy(self._writer)
            snapshot.storage = self._sealed
            self._attempt(snapshot.close)

    def close(self) -> None:
        """Finish the bag with its index."""
        if self._is_open:
            self._attempt(self._writer.close)
            self._is_open = False

    def _attempt(self, action: Any, *arguments: Any) -> None:
        try:
            with writing(self.directory):
                action(*arguments)
        except RegretMpcError:
            self._is_open = False
            self._sealed.restore()
            raise


class _Sealed:
    """Stands in for the storage while a copy of the writer closes, and leaves the file open.

    The copy then writes metadata.yaml, and the next chunk overwrites the provisional ending.
    """

    def __init__(self, storage: Any) -> None:
        self.path: Path = storage.path
        self._storage = storage
        self._end = 0

    def close(self, *_version_and_metadata: object) -> None:
        if self._storage.chunk.bio.tell():
            self._storage.close_chunk()
        file = self._storage.bio
        end = file.tell()
        file.write(_ENDING)
        file.flush()
        self._end = file.seek(end)

    def restore(self) -> None:
        """Cut the file back to its last sound state, which needs no new space."""
        with suppress(OSError):
            self._storage.bio.close()
        with suppress(OSError), self.path.open("r+b") as file:
            file.truncate(self._end + len(_ENDING))
            file.seek(self._end)
            file.write(_ENDING)
