"""The dearest requests that a client with no token can make within the default limits, and their senders.

The gateway trusts this machine as a proxy, so `X-Forwarded-For` gives a request its address.
"""

import base64
import ipaddress
import itertools
import json
import socket
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from http.client import HTTPResponse

from harness import http2
from harness.process import HOST, PATIENCE
from harness.rig import require
from harness.tokens import AUDIENCE, ISSUER

LOGIN = "/api/login"
LOCKED_OUT = "192.0.2.1"
ORIGIN = "https://app.example"

ROUTES: list[dict[str, object]] = [
    {"path": "/index.php", "query": {"action": "purge"}, "roles": "admin"},
    {"path": "/Admin/**", "methods": "DELETE", "roles": "admin"},
    {"path": "/**/private/**", "roles": "admin"},
    {"path": "/public/**", "access": "public"},
    {"path": "/**"},
]
"""With `**` in the middle of a pattern, every segment of a path is looked at."""

EVERY_READING = "/A/;x%2f"
OVERRIDES = ("X-HTTP-Method-Override", ",".join(f"M{number}" for number in range(63)))
DEEP = EVERY_READING + "/private" * 500
LAYERED = "/%25252541" + "%" * 8000
"""Each of its layers of encoding is looked through for dot segments."""

Field = tuple[str, str]
_numbers = itertools.count(1)


@dataclass(frozen=True)
class Attack:
    name: str
    statuses: tuple[int, ...]
    """What an HTTP/1 request may get. Any other status means that it did not do what it is meant to."""
    message: Callable[[], bytes]
    streams: int = 0
    """With HTTP/2, how many requests a message holds."""
    resets: int = 0
    """How many of those it resets."""


def attacks() -> Iterator[Attack]:
    def fixed(name: str, status: int, method: str, target: str, *fields: Field) -> Attack:
        message = request(method, target, *fields)
        return Attack(name, (status,), lambda: message)

    def get(name: str, status: int, target: str, *fields: Field) -> Attack:
        return fixed(name, status, "GET", target, *fields)

    yield get("4,000 segments and 63 method overrides", 414, EVERY_READING + "/a" * 4000, OVERRIDES)
    yield get("500 segments in 64 readings, and 63 overrides", 400, DEEP, OVERRIDES)
    yield get("8 KiB of letters whose capitals are three each", 400, EVERY_READING + "/" + "\u0390" * 4000)
    yield get("4,000 query parameters", 401, f"{EVERY_READING}?" + ".&" * 4000)
    yield get("4,000 query parameters to decode", 400, f"{EVERY_READING}?" + "+&" * 4000)
    second = ("Destination", f"http://other.example{EVERY_READING}" + "/%C3%89" * 100)
    yield fixed("A WebDAV move between paths of 64 readings", 400, "MOVE", EVERY_READING + "/É" * 100, second)
    second = ("Destination", f"http://other.example{LAYERED}")
    yield fixed("A WebDAV move between paths encoded five times", 401, "MOVE", LAYERED, second)
    fields = [(f"X_Forwarded_{number}", "a" * 220) for number in range(250)]
    yield get("250 headers, all to be removed", 200, "/public", *fields)
    yield get("1,000 cookies", 200, "/public", ("Cookie", ";".join(["a=" * 30] * 1000)))
    yield get("30,000 cookies", 431, "/public", ("Cookie", "a;" * 30_000))
    yield get("30,000 Connection options", 431, "/public", ("Connection", "a," * 30_000))
    yield get("30,000 items in Forwarded", 200, "/public", ("Forwarded", "a," * 30_000))
    yield get("A token of 6,000 objects", 401, "/", _bearer({}, {"a": [{"a": 0}] * 5900}))
    yield get("A token with a nested header", 401, "/", _bearer({"typ": [[[[0]]]] * 1100}, {}))
    yield get("A token with nested claims", 401, "/", _bearer({}, {"a": [json.loads("[" * 99 + "]" * 99)] * 20}))
    token = _bearer({}, {"a": [{"a": 0}] * 5700})
    yield get("Such objects, on the longest path of 64 readings", 401, EVERY_READING + "/private" * 120, token)
    refresh = request("POST", "/auth/refresh", body=_nested(1000))
    yield Attack("A refresh of 1,000 nested objects", (401,), lambda: refresh)
    yield get("A login page with 1,000 query parameters", 400, f"{LOGIN}?" + "%C3%89=&" * 1000 + "user=a&pwd=a")
    asked = ("Access-Control-Request-Method", "PUT"), ("Access-Control-Request-Headers", "a," * 30_000)
    yield fixed("A CORS preflight for 30,000 headers", 204, "OPTIONS", "/", ("Origin", ORIGIN), *asked)

    for what, body in (("A login name of 1 MB", long_name), ("A login of 500,000 numbers", _many_numbers)):
        yield Attack(f"{what}, locked out", (413, 429), _logins(body, LOCKED_OUT))
        yield Attack(f"{what}, from a fresh address", (200, 400, 413), _logins(body, None))
    yield Attack("A login of 1 MB and 32,000 objects, which is forwarded", (200,), _logins(_many_objects, None))

    deep, reset = http2.streams(DEEP, 100, resets=0), http2.streams("/", 100, resets=99)
    yield Attack("100 HTTP/2 streams of 500 segments", (), lambda: deep, streams=100)
    yield Attack("100 HTTP/2 streams, 99 reset at once", (), lambda: reset, streams=100, resets=99)


def request(method: str, target: str, *fields: Field, body: bytes = b"") -> bytes:
    lines = [f"{method} {target} HTTP/1.1", "Host: app.example", *map(": ".join, fields)]
    if body:
        lines += ["Content-Type: application/json", f"Content-Length: {len(body)}"]
    return "\r\n".join([*lines, "", ""]).encode() + body


def login(body: Callable[[int], bytes], address: str | None = None) -> bytes:
    """For an account of its own, and by default from an address of its own."""
    number = next(_numbers)
    address = address or str(ipaddress.IPv4Address("10.0.0.0") + number)
    return request("POST", LOGIN, ("X-Forwarded-For", address), body=body(number))


def short_name(number: int) -> bytes:
    return b'{"username":"%d"}' % number


def long_name(number: int) -> bytes:
    """Of letters that Unicode normalization makes longer."""
    return b'{"username":"%d%b"}' % (number, _LONG_NAME)


_LONG_NAME = "\ufdfa".encode() * 333_000
_NUMBERS = b"0," * 499_999


def _many_numbers(number: int) -> bytes:
    return b'{"a":[%b0],"username":"%d"}' % (_NUMBERS, number)


def _nested(objects: int) -> bytes:
    return b"[%b]" % b",".join([b'{"":' * 49 + b"0" + b"}" * 49] * (objects // 50))


_OBJECTS = _nested(32_000)


def _many_objects(number: int) -> bytes:
    return b'{"a":%b,"b":"%b","username":"%d"}' % (_OBJECTS, b"b" * 840_000, number)


def _logins(body: Callable[[int], bytes], address: str | None) -> Callable[[], bytes]:
    return lambda: login(body, address)


def _bearer(header: dict[str, object], claims: dict[str, object]) -> Field:
    """With an unknown key id, and a signature that is not one."""
    parts = {"alg": "ES256", "kid": "unknown"} | header, {"iss": ISSUER, "aud": AUDIENCE} | claims
    texts = [*(json.dumps(part, separators=(",", ":")).encode() for part in parts), bytes(64)]
    return "Authorization", "Bearer " + ".".join(
        base64.urlsafe_b64encode(t).decode().rstrip("=") for t in texts
    )


class Sender:
    """One client: one connection at a time, and its next message once the last is answered."""

    def __init__(self, port: int, attack: Attack) -> None:
        self._port, self._attack = port, attack
        self._socket: socket.socket | None = None

    def send(self) -> int:
        """Gives the number of requests that it made."""
        if self._attack.streams:
            return self._send_streams()
        connection = self._socket = self._socket or socket.create_connection((HOST, self._port), PATIENCE)
        connection.sendall(self._attack.message())
        with HTTPResponse(connection) as answer:
            answer.begin()
            body = answer.read()
        fault = f"`{self._attack.name}` got {answer.status} {body[:200]!r}"
        require(answer.status in self._attack.statuses, fault)
        # A refusal may leave the body unread, and the gateway then closes the connection.
        if answer.will_close or answer.status in (413, 429):
            self.close()
        return 1

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None

    def _send_streams(self) -> int:
        """On a new connection, until its last stream is answered or the gateway ends it."""
        with socket.create_connection((HOST, self._port), PATIENCE) as connection:
            connection.sendall(self._attack.message())
            return http2.await_answers(connection, self._attack.streams, self._attack.resets)
