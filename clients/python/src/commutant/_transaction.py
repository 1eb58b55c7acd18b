"""Open transactions, and running one again when it took no effect."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from ._catalog import Catalog
from ._errors import CommutantError, is_passing, is_retryable
from ._objects import Objects, Send, T
from ._transport import Request, Transport, pause


class Transaction(Objects):
    """An open transaction, as `Client.transaction` hands it out. Its first failure ends it."""

    def __init__(self, transport: Transport, catalog: Catalog, read_only: bool = False) -> None:
        self._transport = transport
        self._catalog = catalog
        # A server of 0.1.0 refuses the parameter, even if it is false.
        query = {"read_only": True} if read_only else {}
        self._id = transport.send(Request("POST", ["transactions"], query), is_repeatable=True)["id"]
        self._failure: BaseException | None = None

    @contextmanager
    def _sending(self) -> Iterator[Send]:
        if self._failure:
            raise self._failure
        try:
            yield lambda request: self._transport.once(replace(request, query={**request.query, "txn": self._id}))
        except BaseException as error:
            self._failure = error
            raise

    def _end(self, how: str) -> None:
        self._transport.once(Request("POST", ["transactions", self._id, how]))


def run(transport: Transport, catalog: Catalog, body: Callable[[Transaction], T], read_only: bool) -> T:
    attempt = 0
    while True:
        transaction, is_committing = Transaction(transport, catalog, read_only), False
        try:
            result = body(transaction)
            if transaction._failure:  # The body caught it.
                raise transaction._failure
            is_committing = True
            transaction._end("commit")
            return result
        except BaseException as error:
            if not is_committing:
                with suppress(CommutantError):
                    transaction._end("abort")
            # Until the commit is sent, even a lost connection leaves nothing behind.
            may_repeat = is_retryable(error) if is_committing else is_passing(transaction._failure)
            if not may_repeat or not isinstance(error, Exception) or attempt >= transport.retries:
                raise
        time.sleep(pause(attempt))
        attempt += 1
