"""Messages that no command waits for, sent in batches. No ROS.

To make and publish the first message of a kind takes far longer than each further one, whose code
and listeners are awake by then. So a quick loop gathers some steps' messages, and sends one kind at
each of the next steps.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from typing import Any

Batches = dict[Callable[..., None], list[tuple[Any, ...]]]


class Outbox:
    """Keeps each kind in order. Of one batch, the kind that was posted first goes out last."""

    def __init__(self, batched: bool) -> None:
        self._batched = batched
        self._gathering: Batches = defaultdict(list)
        self._leaving: Batches = {}

    def post(self, send: Callable[..., None], *arguments: Any) -> None:
        """Call `send`, which is the message's kind: now, or if batched within a few steps."""
        if self._batched:
            self._gathering[send].append(arguments)
        else:
            send(*arguments)

    def send_some(self) -> None:
        """Send one kind. Call it once a step."""
        if not self._leaving:
            self._leaving, self._gathering = self._gathering, defaultdict(list)
        if self._leaving:
            send, batch = self._leaving.popitem()
            for arguments in batch:
                send(*arguments)

    def send_all(self) -> None:
        """Send all that is left."""
        while self._leaving or self._gathering:
            self.send_some()
