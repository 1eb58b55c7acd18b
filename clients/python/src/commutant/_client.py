"""A client of one space."""

import secrets
import ssl
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from . import _transaction
from ._catalog import Catalog
from ._objects import Call, Objects, Page, Send, T, field_list
from ._transport import Request, Transport
from ._values import Description, dump
from ._watch import Feed, Subscription, Update, states


class Client(Objects):
    """Threads may share a client.

    `retries` is how often a request or a transaction is tried again; 8 takes about 4 seconds. `idempotent` gives a
    random idempotency key to each call and `transact` that has none. After `timeout` seconds of silence a connection
    counts as lost.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:7420",
        *,
        space: str = "default",
        token: str | None = None,
        retries: int = 8,
        idempotent: bool = False,
        timeout: float | None = 300,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        self._transport = Transport(url, space, token, retries, timeout, tls)
        self._catalog = Catalog(self._transport)
        self._idempotent = idempotent

    def close(self) -> None:
        """Closes the idle connections."""
        self._transport.close()

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _sending(self) -> AbstractContextManager[Send]:
        return nullcontext(self._transport.send)

    def _key_for(self, idempotency_key: str | None) -> str | None:
        return secrets.token_hex(16) if idempotency_key is None and self._idempotent else idempotency_key

    def deploy(self, type: str, module: bytes | str, *, force: bool = False, dry_run: bool = False) -> Description:
        """Deploys a module, as binary or as text. Returns the type description, with its `changes`."""
        body = module.encode() if isinstance(module, str) else module
        reply = self._transport.send(Request("PUT", ["types", type], {"force": force, "dry_run": dry_run}, body))
        self._catalog.forget(type)
        return {"changes": [], **reply}

    def describe(self, type: str) -> Description:
        return self._catalog.fetch(type)

    def types(self) -> list[str]:
        return list(self._transport.send(Request("GET", ["types"]))["types"])

    def undeploy(self, type: str) -> None:
        """Removes a type and its objects."""
        self._transport.send(Request("DELETE", ["types", type]))
        self._catalog.forget(type)

    def ids(self, type: str, *, after: str | None = None, limit: int | None = None, reverse: bool = False) -> Page[str]:
        """Reads a page of the ids of a type's stored objects."""
        query = {"after": after, "limit": limit, "reverse": reverse}
        reply = self._transport.send(Request("GET", ["objects", type], query))
        return Page(reply["ids"], reply["next"])

    def transact(self, calls: Iterable[Call[Any]], *, idempotency_key: str | None = None) -> list[Any]:
        """Makes several calls in one request, all or nothing."""
        encoded = [(call, *self._encode(call)) for call in calls]
        body = {"calls": [{"type": call.type, "id": call.id, "op": call.op, "args": args} for call, args, _ in encoded]}
        reply = self._transport.send(Request("POST", ["transact"], body=dump(body), key=self._key_for(idempotency_key)))
        return [read(result) for (_, _, read), result in zip(encoded, reply["results"], strict=True)]

    def transaction(self, body: Callable[[_transaction.Transaction], T], *, read_only: bool = False) -> T:
        """Runs `body` in a transaction, and commits it unless `body` raises.

        After a deadlock or another retryable error `body` runs again, so it should have no other effects.
        With `read_only` it reads one snapshot and takes no locks, and runs again if the server ends that snapshot.
        """
        return _transaction.run(self._transport, self._catalog, body, read_only)

    def watch(
        self, type: str, id: str | None = None, *, fields: Sequence[str] | None = None, after: int | None = None
    ) -> Subscription[Update]:
        """Gives a snapshot of an object or a whole type, and then each committed change. It reconnects by itself.

        With the `seq` of an earlier update as `after`, there is no snapshot if the server still has the changes since.
        """
        feed = self._feed(type, id, fields, after)
        return Subscription(feed, iter(feed))

    def follow(self, type: str, id: str, *, fields: Sequence[str] | None = None) -> Subscription[dict[str, Any]]:
        """Gives an object's fields, now and after each change. A map is a `dict`, in no particular order."""
        feed = self._feed(type, id, fields, None)
        return Subscription(feed, states(feed))

    def _feed(self, type: str, id: str | None, fields: Sequence[str] | None, after: int | None) -> Feed:
        path = ["watch", type] if id is None else ["watch", type, id]
        return Feed(self._transport, self._catalog, Request("GET", path, {"fields": field_list(fields)}), after)
