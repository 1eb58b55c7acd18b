"""A client of the WebSocket protocol, written from `docs/socket.md`."""

import json
import struct

from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from harness import PATIENCE, STATUS, ApiError, parse

I64 = 3


def call(op, *args, id="a", type="account"):
    return {"type": type, "id": id, "op": op, "args": args}


def sized(data, width="<I"):
    return struct.pack(width, len(data)) + data


def text(string):
    return sized(string.encode(), "<H")


def packed(*numbers):
    return b"".join(struct.pack("<Bq", I64, number) for number in numbers)


def binary(id, *calls, kind=b"\0"):
    """A binary request. Each call is `(type, id, op, packed arguments)`."""
    body = b"".join(text(type) + text(key) + text(op) + sized(args) for type, key, op, args in calls)
    return sized(struct.pack("<Q", id) + kind + body)


def split_sized(data):
    while data:
        (size,) = struct.unpack_from("<I", data)
        assert len(data) >= 4 + size
        yield data[4 : 4 + size]
        data = data[4 + size :]


class Socket:
    def __init__(self, client, query="", **options):
        url = "ws" + client.url.removeprefix("http") + client.prefix + "socket" + query
        options = {"additional_headers": client.headers, "max_size": None, "max_queue": None} | options
        self.link = connect(url, ssl=client.tls, proxy=None, open_timeout=PATIENCE, **options).__enter__()
        self.replies = {}
        self.last = 0

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.link.close()

    def send(self, **request):
        """Sends a request and returns its id."""
        return self.send_all([request])[0]

    def send_all(self, requests):
        """Sends requests in one message and returns their ids."""
        ids = range(self.last + 1, self.last + 1 + len(requests))
        self.last += len(requests)
        self.link.send("\n".join(json.dumps({"id": id} | body) for id, body in zip(ids, requests, strict=True)))
        return ids

    def receive(self):
        message = self.link.recv(PATIENCE)
        if isinstance(message, str):
            assert message.endswith("\n")
            replies = [parse(line) for line in message.split("\n")[:-1]]
        else:
            replies = []
            for reply in split_sized(message):
                id, failed = struct.unpack_from("<QB", reply)
                body = {"error": parse(reply[9:])} if failed else {"packed": list(split_sized(reply[9:]))}
                replies.append({"id": id} | body)
        for reply in replies:
            assert reply["id"] not in self.replies, "a request got two replies"
            self.replies[reply.pop("id")] = reply

    def raw_reply(self, id):
        while id not in self.replies:
            self.receive()
        return self.replies.pop(id)

    def reply(self, id):
        """Waits for the reply to a request, and returns it or raises `ApiError`."""
        reply = self.raw_reply(id)
        if "error" in reply:
            raise ApiError(STATUS[reply["error"]["code"]], reply["error"])
        return reply

    def ask(self, **request):
        return self.reply(self.send(**request))

    def begin(self):
        txn = self.send(begin={})
        assert self.reply(txn) == {}
        return txn

    def close_code(self):
        """Waits until the server closes the socket."""
        try:
            while True:
                self.receive()
        except ConnectionClosed as closed:
            return closed.rcvd and closed.rcvd.code
