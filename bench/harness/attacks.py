"""The dearest requests that a client with no token can make within the default limits, and their senders.

The gateway trusts this machine as a proxy, so `X-Forwarded-For` gives a request its address.
"""

import base64
import ipaddress
import itertools
import json
import random
import socket
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from http.client import HTTPResponse
from urllib.parse import quote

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
LONGEST = EVERY_READING + "/private" * 120
"""About the longest that is planned."""
LAYERED = "/%25252541" + "%" * 8000
"""Each of its layers of encoding is looked through for dot segments."""
MARKS = "\u0301" * 22_000
"""Accents on no letter, which a message that quotes them has to escape."""
PAGE = ("Sec-Fetch-Mode", "navigate")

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
    """For a gateway with `ROUTES` and a backend's login, whose cookie `sid` it keeps."""
    return itertools.chain(_urls(), _page_loads(), _headers(), _tokens(), _bodies(), _streams())


def on_own_users() -> Iterator[Attack]:
    """For a gateway with users of its own, and a second factor."""
    form = ("Content-Type", "application/x-www-form-urlencoded")
    marks = b'"' * 1000 + b"a" * 7000

    def sign_in() -> bytes:
        return login(
            lambda number: b"username=%d%b&password=a&next=/%b" % (number, marks, marks), None, PAGE, form
        )

    yield Attack("A sign-in form of 16 KiB, which the page repeats", (401,), sign_in)
    yield _get("A sign-in page on the way to the longest path", 200, f"{LOGIN}?next={quote(DEEP)}", PAGE)
    passkey = json.dumps({"challenge": "a", "credential": {"response": MARKS[:16_000]}}, ensure_ascii=False)
    secure = ("X-Forwarded-Proto", "https")
    yield _fixed(
        "A passkey of 16,000 accents", 400, "POST", "/auth/factors/sign-in", secure, body=passkey.encode()
    )
    broken = b'credential={"a":"%b"}' % (b"\xff" * 32_000)
    yield _fixed(
        "A passkey of 32,000 bytes that are no text",
        400,
        "POST",
        "/auth/factors/sign-in",
        secure,
        PAGE,
        body=broken,
    )


def unread_pages() -> bytes:
    """A connection that asks for 100 of the largest sign-in pages, and gives them no window."""
    path = f"{LOGIN}?next=/" + "'" * 1000 + "a" * 7000
    return http2.streams(path, 100, resets=0, fields={PAGE[0].lower(): PAGE[1]}, window=0)


def _urls() -> Iterator[Attack]:
    yield _get("4,000 segments and 63 method overrides", 414, EVERY_READING + "/a" * 4000, OVERRIDES)
    yield _get("500 segments in 64 readings, and 63 overrides", 400, DEEP, OVERRIDES)
    yield _get("8 KiB of letters whose capitals are three each", 400, EVERY_READING + "/" + "\u0390" * 4000)
    yield _get("4,000 query parameters", 401, f"{EVERY_READING}?" + ".&" * 4000)
    yield _get("4,000 query parameters to decode", 400, f"{EVERY_READING}?" + "+&" * 4000)
    second = ("Destination", f"http://other.example{EVERY_READING}" + "/%C3%89" * 100)
    yield _fixed(
        "A WebDAV move between paths of 64 readings", 400, "MOVE", EVERY_READING + "/É" * 100, second
    )
    second = ("Destination", f"http://other.example{LAYERED}")
    yield _fixed("A WebDAV move between paths encoded five times", 401, "MOVE", LAYERED, second)
    yield _get(
        "A login page with 1,000 query parameters", 400, f"{LOGIN}?" + "%C3%89=&" * 1000 + "user=a&pwd=a"
    )


def _page_loads() -> Iterator[Attack]:
    """A refusal of these is a redirect to the login, or a page."""
    yield _get("A page load of the longest path of 64 readings", 401, LONGEST, PAGE)
    yield _get("A page load of a path encoded five times", 302, LAYERED, PAGE)
    name = "".join(random.Random(1).choices("aé\u2003😀", k=22_000))
    yield _get("The same, with a cookie name of 55 KB", 302, LAYERED, PAGE, ("Cookie", f"tg_access{name}"))
    origin = ("Referer", f"http://app.example{LONGEST}")
    yield _fixed("A form that is posted from one such path to another", 401, "POST", LAYERED, PAGE, origin)
    yield _fixed("A page in 30,000 languages", 401, "POST", "/", PAGE, ("Accept-Language", "a," * 30_000))
    parts = [f"tg_scopes{f'.{number}' if number else ''}={'%&' * 1950}" for number in range(15)]
    yield _get(
        "One cookie in 15 parts, behind 1,000", 302, "/", PAGE, ("Cookie", "a=;" * 1000 + ";".join(parts))
    )


def _headers() -> Iterator[Attack]:
    fields = [(f"X_Forwarded_{number}", "a" * 220) for number in range(250)]
    yield _get("250 headers, all to be removed", 200, "/public", *fields)
    yield _get("1,000 cookies", 200, "/public", ("Cookie", ";".join(["a=" * 30] * 1000)))
    yield _get("30,000 cookies", 431, "/public", ("Cookie", "a;" * 30_000))
    yield _get("A cookie that could hide 15,000 others", 200, "/public", ("Cookie", ",si=" * 15_000))
    yield _get("30,000 Connection options", 431, "/public", ("Connection", "a," * 30_000))
    yield _get("30,000 items in Forwarded", 200, "/public", ("Forwarded", "a," * 30_000))
    yield _get("20,000 wide spaces in Forwarded", 200, "/public", ("Forwarded", "\u2003" * 20_000 + "a"))
    yield _get("A host of 60,000 letters", 302, "/", PAGE, ("X-Forwarded-Host", "A" * 60_000))
    asked = ("Access-Control-Request-Method", "PUT"), ("Access-Control-Request-Headers", "a," * 30_000)
    yield _fixed("A CORS preflight for 30,000 headers", 204, "OPTIONS", "/", ("Origin", ORIGIN), *asked)


def _tokens() -> Iterator[Attack]:
    def bearer(header: object, claims: object) -> Field:
        return "Authorization", f"Bearer {_token(header, claims)}"

    header, claims = {"alg": "ES256", "kid": "unknown"}, {"iss": ISSUER, "aud": AUDIENCE}
    objects = bearer(header, claims | {"a": [{"a": 0}] * 5700})
    yield _get("A token of 5,700 objects", 401, "/", objects)
    yield _get("Such a token, on the longest path of 64 readings", 401, LONGEST, objects)
    yield _get("A token with a nested header", 401, "/", bearer(header | {"typ": [[[[0]]]] * 1100}, claims))
    yield _get("A token whose claims are 22,000 accents", 401, "/", bearer(header, MARKS))
    yield _get("A token whose header is 4,500 accents", 401, "/", bearer(MARKS[:4500], claims))
    nested = _token({"alg": "ES256"}, claims | {"a": [json.loads("[" * 99 + "]" * 99)] * 14})
    both = ("Authorization", f"Bearer {nested}"), ("Cookie", f"tg_access={nested}")
    yield _get("Nested claims in a header and a cookie, on that path", 401, LONGEST, *both)


def _bodies() -> Iterator[Attack]:
    yield _fixed("A refresh of 1,000 nested objects", 401, "POST", "/auth/refresh", body=_nested(1000))
    for what, body in (("A login name of 1 MB", long_name), ("A login of 500,000 numbers", _many_numbers)):
        yield Attack(f"{what}, locked out", (413, 429), _logins(body, LOCKED_OUT))
        yield Attack(f"{what}, from a fresh address", (200, 400, 413), _logins(body, None))
    yield Attack(
        "A login of 1 MB and 32,000 objects, which is forwarded", (200,), _logins(_many_objects, None)
    )
    yield Attack("A login of 32 parts and 3,000 blank lines", (200,), _logins(_many_parts, None))
    yield Attack("A login of broken JSON with 700 names", (200,), _logins(_many_names, None))
    chunked = ("Transfer-Encoding", "chunked")
    yield Attack(
        "A login of 1 MB in 2,400 chunks", (200,), lambda: login(lambda _: b"", None, chunked) + _CHUNKS
    )


def _streams() -> Iterator[Attack]:
    deep, reset = http2.streams(DEEP, 100, resets=0), http2.streams("/", 100, resets=99)
    yield Attack("100 HTTP/2 streams of 500 segments", (), lambda: deep, streams=100)
    yield Attack("100 HTTP/2 streams, 99 reset at once", (), lambda: reset, streams=100, resets=99)


def _fixed(name: str, status: int, method: str, target: str, *fields: Field, body: bytes = b"") -> Attack:
    message = request(method, target, *fields, body=body)
    return Attack(name, (status,), lambda: message)


def _get(name: str, status: int, target: str, *fields: Field) -> Attack:
    return _fixed(name, status, "GET", target, *fields)


def request(method: str, target: str, *fields: Field, body: bytes = b"") -> bytes:
    framing = {"Content-Type": "application/json", "Content-Length": str(len(body))} if body else {}
    head = {"Host": "app.example", **framing, **dict(fields)}
    lines = [f"{method} {target} HTTP/1.1", *map(": ".join, head.items())]
    return "\r\n".join([*lines, "", ""]).encode() + body


def login(body: Callable[[int], bytes], address: str | None = None, *fields: Field) -> bytes:
    """For an account of its own, and by default from an address of its own."""
    number = next(_numbers)
    address = address or str(ipaddress.IPv4Address("10.0.0.0") + number)
    return request("POST", LOGIN, ("X-Forwarded-For", address), *fields, body=body(number))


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


def _many_parts(number: int) -> bytes:
    return b";name=log;" * 32 + b"\n" * 3000 + b"%d" % number


def _many_names(number: int) -> bytes:
    return b"{%buser:%d}" % (b"a:'b'" * 700, number)


_CHUNKS = (b"1a4\r\n" + b"a" * 0x1A4 + b"\r\n") * 2400 + b"0\r\n\r\n"


def _logins(body: Callable[[int], bytes], address: str | None) -> Callable[[], bytes]:
    return lambda: login(body, address)


def _token(header: object, claims: object) -> str:
    """With a signature that takes the whole arithmetic to refuse."""
    texts = [
        json.dumps(part, separators=(",", ":"), ensure_ascii=False).encode() for part in (header, claims)
    ]
    return ".".join(
        base64.urlsafe_b64encode(text).decode().rstrip("=") for text in [*texts, bytes(range(1, 65))]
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
