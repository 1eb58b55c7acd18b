"""A client of Commutant, the transactional object runtime for WebAssembly. Start with `Client`."""

from ._client import Client
from ._errors import CommutantError, Conflict, Disconnected, Forbidden, InvalidRequest, NotFound, Rejected
from ._handle import Handle, MapSize
from ._objects import Call, Page
from ._transaction import Transaction
from ._watch import ABSENT, Image, Subscription, Update

__all__ = [
    "ABSENT",
    "Call",
    "Client",
    "CommutantError",
    "Conflict",
    "Disconnected",
    "Forbidden",
    "Handle",
    "Image",
    "InvalidRequest",
    "MapSize",
    "NotFound",
    "Page",
    "Rejected",
    "Subscription",
    "Transaction",
    "Update",
]
