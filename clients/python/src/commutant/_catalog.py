"""The type descriptions by which values are converted."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from ._errors import CommutantError
from ._transport import Request, Transport
from ._values import Description

T = TypeVar("T")

# For how many seconds a description is trusted.
MAX_AGE = 10
MISFITS = (CommutantError, KeyError, TypeError, ValueError)


class Catalog:
    def __init__(self, transport: Transport) -> None:
        self.transport = transport
        self.known: dict[str, tuple[Description, float]] = {}

    def fetch(self, type: str) -> Description:
        description: Description = self.transport.send(Request("GET", ["types", type]))
        self.known[type] = (description, time.monotonic())
        return description

    def forget(self, type: str) -> None:
        self.known.pop(type, None)

    def before(self, type: str, convert: Callable[[Description], T]) -> T:
        """Converts what is about to be sent. If that fails, the description may be old, so it tries a fresh one."""
        known = self.known.get(type)
        if known and time.monotonic() - known[1] <= MAX_AGE:
            with suppress(CommutantError):
                return convert(known[0])
        return convert(self.fetch(type))

    def after(self, type: str, used: Description, convert: Callable[[Description], T]) -> T:
        """Converts a reply. A request that took effect must not seem to have failed, so it raises only `TypeError`."""
        with suppress(*MISFITS):
            return convert(used)
        try:
            return convert(self.fetch(type))
        except MISFITS as error:
            raise TypeError(f"the request succeeded, but its reply does not fit the type {type}") from error
