"""What a client with no token can cost, and how the gateway bears a large config or store.

The gateway has one proxy thread, on a core of its own, and its default limits.

- Requests: those of harness/attacks.py, each sent over and over by one client, on one connection at a time.
  The time is the proxy thread's CPU time for each, with nothing else going on. The signed-in client is wrk
  with 64 connections; its rate beside that sender is compared with its rate alone, in alternating rounds of
  half a second, and the figure is their median. The sender shares wrk's core, so its own work counts
  against the gateway.
- Memory: the kernel's high-water mark over all of those, and over 300 logins of 1 MB at once, each from its
  own address, to a backend that takes connections and never reads; and with 10,000 HTTP/2 streams whose
  pages are not read.
- Logins during a sweep: eight clients sign in through the backend, with 1,000,000 live sessions in SQLite
  and 300,000 expired ones. The sweep must have gone on during the logins, and not be over after them.
- Ten times the size: a new process at each size. The time is its CPU time from its start through a fixed
  piece of work, and the memory its high-water mark. Neither may grow more than tenfold.
"""

import select
import socket
import statistics
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress

from harness import attacks, client, compare, http2, wrk
from harness.attacks import LOCKED_OUT, LOGIN, Attack, Sender
from harness.client import Client
from harness.gateway import Gateway, Pair
from harness.peers import Backend
from harness.process import HOST
from harness.report import MIB, Row, mib
from harness.rig import Rig, require
from harness.stored_sessions import StoredSessions
from harness.tokens import Issuer, Tokens

SIGNS_IN = {"path": LOGIN, "success": {"status": 200}, "user": {"id": "/id"}}
NEVER_SIGNS_IN = SIGNS_IN | {"success": {"status": 201}, "keep": {"cookies": ["sid"]}}
PASSWORD, HASH = "U*U", "$2a$05$CCCCCCCCCCCCCCCCCCCCC.E5YPO9kmyuRGyh0XouQYb4YMJKvyOeW"
"""One of bcrypt's test vectors."""

Cost = tuple[float, int]
"""CPU seconds, and bytes at the peak."""


def run(rig: Rig) -> Iterator[Row]:
    issuer = Issuer(rig, "ES256")
    with Backend(rig) as backend:
        yield from _requests(rig, backend, issuer)
        yield _stalled_logins(rig, issuer)
        yield from _routes(rig, backend, issuer)
        yield from _users(rig, backend, issuer)
        yield from _sessions(rig, backend, issuer)


def _exposed(rig: Rig, backend_port: int, issuer: Issuer, **settings: object) -> Gateway:
    usual = {
        "routes": attacks.ROUTES,
        "login": NEVER_SIGNS_IN,
        "cookies": {"enabled": True},
        "cors": {"origins": attacks.ORIGIN},
        "trusted_proxies": [f"{HOST}/32"],
    }
    return Gateway(rig, backend_port, issuer, cores=None, tokens=None, **usual | settings)


def _requests(rig: Rig, backend: Backend, issuer: Issuer) -> Iterator[Row]:
    tokens = issuer.tokens(100)
    with _exposed(rig, backend.port, issuer) as gateway:
        guess = Attack("A guess", (200, 429), lambda: attacks.login(attacks.short_name, LOCKED_OUT))
        _send(gateway, guess, lambda sent: sent < 100)
        for attack in attacks.attacks():
            yield from _request(rig, gateway, attack, tokens)
        yield _memory("Memory through all of those", gateway)
    own = {"path": LOGIN, "users": {"ann": {"password": HASH}}}
    with _exposed(rig, backend.port, issuer, login=own, second_factor={"required": "enrolled"}) as gateway:
        for attack in attacks.on_own_users():
            yield from _request(rig, gateway, attack, tokens)
        yield _unread_pages(rig, gateway)


def _unread_pages(rig: Rig, gateway: Gateway) -> Row:
    count = rig.size(100, quick=2)
    with ExitStack() as stack:
        for _ in range(count):
            connection = stack.enter_context(socket.create_connection((HOST, gateway.port), 5))
            connection.sendall(attacks.unread_pages())
            http2.await_heads(connection, 100)
        return _memory(f"Memory with {100 * count:,} unread pages", gateway)


def _request(rig: Rig, gateway: Gateway, attack: Attack, tokens: Tokens) -> Iterator[Row]:
    thread, process = gateway.thread_seconds("proxy-"), gateway.cpu_seconds()
    until = time.monotonic() + rig.size(1500, quick=100) / 1000
    sent = _send(gateway, attack, lambda sent: sent < 3 or time.monotonic() < until)
    each = 1000 * (gateway.thread_seconds("proxy-") - thread) / sent
    detail = (
        f"{1000 * (gateway.cpu_seconds() - process) / sent:.2f} ms on all threads, over {sent:,} requests"
    )
    yield Row(attack.name, f"{each:.2f} ms", "under 2 ms", each < 2, detail)
    yield _share(rig, gateway, attack, tokens)


def _share(rig: Rig, gateway: Gateway, attack: Attack, tokens: Tokens) -> Row:
    sent = []

    def rate(*, may_starve: bool = False) -> float:
        return wrk.calls(rig, gateway, tokens, 10).cut_short(0.5).result(may_starve=may_starve).rate

    def rate_beside() -> float:
        over = threading.Event()
        with ThreadPoolExecutor() as pool:
            sending = pool.submit(_send, gateway, attack, lambda _: not over.is_set())
            try:
                beside = rate(may_starve=True)
            finally:
                over.set()
        sent.append(sending.result())
        return beside

    rates = compare.alternate(rig, rate, rate_beside, rounds=5)
    alone, beside = map(statistics.median, (rates.first, rates.second))
    detail = (
        f"{beside:,.0f} a second against {alone:,.0f}, beside {sum(sent):,} requests; "
        f"the worst round has {min(rates.ratios):.0%}"
    )
    return Row(
        "A signed-in client beside it", f"{rates.ratio:.0%}", "50% of its rate", rates.ratio >= 0.5, detail
    )


def _send(gateway: Gateway, attack: Attack, goes_on: Callable[[int], bool]) -> int:
    sent = 0
    with closing(Sender(gateway.port, attack)) as sender:
        while goes_on(sent):
            sent += sender.send()
    return sent


def _stalled_logins(rig: Rig, issuer: Issuer) -> Row:
    count = rig.size(300, quick=30)
    with ExitStack() as stack:
        stalled = stack.enter_context(socket.create_server((HOST, 0), backlog=count))
        gateway = stack.enter_context(_exposed(rig, stalled.getsockname()[1], issuer))
        clients = [
            stack.enter_context(socket.create_connection((HOST, gateway.port), 5)) for _ in range(count)
        ]

        def send(connection: socket.socket) -> None:
            # The gateway may refuse it, or leave it unread.
            with suppress(OSError):
                connection.sendall(
                    attacks.login(lambda number: b'{"username":"%d","a":"%b"}' % (number, b"a" * 10**6))
                )

        with ThreadPoolExecutor(count) as pool:
            list(pool.map(send, clients))
        time.sleep(rig.size(3, quick=1))
        require(bool(select.select([stalled], [], [], 0)[0]), "no login reached the stalled backend")
        return _memory(f"Memory with {count} logins of 1 MB and a stalled backend", gateway)


def _memory(measure: str, gateway: Gateway) -> Row:
    peak = gateway.peak_memory()
    return Row(measure, mib(peak), "under 200 MiB", peak < 200 * MIB)


def _routes(rig: Rig, backend: Backend, issuer: Issuer) -> Iterator[Row]:
    def cost(count: int) -> Cost:
        routes = [
            {"path": f"/app{app}/{rest}", "strip_prefix": f"/app{app}", **rule}
            for app in range(count // 2)
            for rest, rule in (("admin/**", {"roles": "admin"}), ("**", {}))
        ]
        with Gateway(rig, backend.port, issuer, routes=routes) as gateway:
            client.get(gateway.port, f"/app{count // 2 - 1}/orders", issuer.token()).expect(200)
            return _cost(gateway)

    usual = rig.size(1000, quick=100)
    small, large = cost(usual), cost(10 * usual)
    yield Row(
        f"Starting with {10 * usual:,} routes that strip a prefix",
        f"{large[0]:.2f} s",
        "under 2 s",
        large[0] < 2,
    )
    yield from _growth(f"{10 * usual:,} routes, to the first request", small, large)


def _users(rig: Rig, backend: Backend, issuer: Issuer) -> Iterator[Row]:
    refreshes = rig.size(100, quick=3)

    def cost(count: int) -> Cost:
        file = rig.new_folder("users") / "users"
        file.write_text("".join(f"user{number}:{HASH}:user\n" for number in range(count)))
        login = {"path": LOGIN, "users_file": str(file)}
        with Gateway(rig, backend.port, issuer, login=login) as gateway, Client(gateway.port) as user:
            credentials = {"username": f"user{count - 1}", "password": PASSWORD}
            pair = Pair.parse(user.post(LOGIN, None, credentials).expect(200))
            for _ in range(refreshes):
                pair = pair.refreshed(user)
            return _cost(gateway)

    usual = rig.size(5000, quick=200)
    yield from _growth(
        f"{10 * usual:,} users, a login and {refreshes} refreshes", cost(usual), cost(10 * usual)
    )


def _sessions(rig: Rig, backend: Backend, issuer: Issuer) -> Iterator[Row]:
    usual, logins = rig.size(100_000, quick=10_000), rig.size(5000, quick=200)
    costs = []
    for live in (usual, 10 * usual):
        store = StoredSessions(rig, backend.port, issuer, live=live, expired=live * 3 // 10)
        with Gateway(rig, backend.port, issuer, data_dir=str(store.data_dir), login=SIGNS_IN) as gateway:
            before = store.expired()
            times = _login_times(gateway, logins)
            costs.append(_cost(gateway))
            after = store.expired()
    require(before > after > 0, f"no sweep went on throughout: {before} expired sessions became {after}")
    p50, p99 = (1000 * statistics.quantiles(times, n=100)[at] for at in (49, 98))
    detail = f"p50 {p50:.0f} ms, over {len(times):,} logins, while {before - after:,} sessions were swept"
    yield Row(
        f"Login p99 with {live:,} sessions and a sweep", f"{p99:.0f} ms", "under 100 ms", p99 < 100, detail
    )
    yield from _growth(f"{live:,} sessions, {logins:,} logins", *costs)


def _login_times(gateway: Gateway, count: int) -> list[float]:
    def sign_in(number: int) -> float:
        began = time.monotonic()
        with Client(gateway.port) as user:
            user.post(LOGIN, None, {"username": f"user{number}"}).expect(200, "accessToken")
        return time.monotonic() - began

    with ThreadPoolExecutor(8) as pool:
        return list(pool.map(sign_in, range(count)))


def _cost(gateway: Gateway) -> Cost:
    return gateway.cpu_seconds(), gateway.peak_memory()


def _growth(measure: str, small: Cost, large: Cost) -> Iterator[Row]:
    details = f"{large[0]:.2f} s against {small[0]:.2f} s", f"{mib(large[1])} against {mib(small[1])}"
    for what, less, more, detail in zip(("Time", "Memory"), small, large, details, strict=True):
        yield Row(
            f"{what} with {measure}",
            f"{more / less:.1f} times a tenth's",
            "at most 10",
            more <= 10 * less,
            detail,
        )
