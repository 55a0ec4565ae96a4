"""The 99th percentile of a request's time, at half load and while refreshes saturate the RSA pool.

Pinned as in `ratios`, with 1,000 RS256 tokens. Half load is half of the rate that a proxy reaches at full
speed. tokengate is also run at HAProxy's half, so that one pair of rows has the same traffic.

The load is a closed loop, not an open one: each of wrk's 256 connections pauses for a random time after an
answer, and the rate reached is printed. wrk times in its own event loop, pauses in whole milliseconds and
shares a core with the backend, so all rows hold some delay that is not the proxy's. A figure is the median of
three rounds of three seconds, taken in turn.

For the last row a second wrk keeps 64 refreshes under way, so the pool never runs dry and never overflows.
The pool has only the core that the proxy thread is on. Sessions are in the embedded store.
"""

import statistics
from collections.abc import Callable, Iterator

from harness import wrk
from harness.gateway import Gateway
from harness.peers import Backend, HAProxy
from harness.process import Server
from harness.report import Row
from harness.rig import Rig
from harness.tokens import Issuer

SESSIONS = 2 * wrk.CONNECTIONS


def run(rig: Rig) -> Iterator[Row]:
    issuer = Issuer(rig, "RS256")
    tokens = issuer.tokens()
    seconds = rig.size(3, quick=1)
    refresh_rates: list[float] = []

    def half_load(proxy: Server) -> float:
        wrk.each_once(rig, proxy, tokens).result()
        return wrk.calls(rig, proxy, tokens, seconds).result().rate / 2

    def paced(proxy: Server, rate: float) -> wrk.Result:
        return wrk.paced_calls(rig, proxy, tokens, seconds, rate).result()

    def beside_refreshes(gateway: Gateway, rate: float) -> wrk.Result:
        pairs = wrk.create_sessions(rig, gateway, range(SESSIONS), keep=SESSIONS)
        with wrk.refreshes(rig, gateway, pairs, seconds + 1) as refreshes:
            result = paced(gateway, rate)
            refresh_rates.append(refreshes.result().rate)
        return result

    with (
        Backend(rig) as backend,
        Gateway(rig, backend.port, issuer) as gateway,
        HAProxy(rig, backend, issuer) as haproxy,
    ):
        ours, theirs = half_load(gateway), half_load(haproxy)
        cases: dict[str, Callable[[], wrk.Result]] = {
            "HAProxy at its half load": lambda: paced(haproxy, theirs),
            "tokengate at HAProxy's half load": lambda: paced(gateway, theirs),
            "tokengate at its half load": lambda: paced(gateway, ours),
            "tokengate at its half load, RSA pool saturated": lambda: beside_refreshes(gateway, ours),
        }
        rounds = [{name: case() for name, case in cases.items()} for _ in range(rig.size(3, quick=1))]

    for name in cases:
        yield _row(name, [results[name] for results in rounds])
    yield Row("Refreshes a second meanwhile", f"{statistics.median(refresh_rates):,.0f}")


def _row(name: str, results: list[wrk.Result]) -> Row:
    p99 = statistics.median(result.p99_ms for result in results)
    p50 = statistics.median(result.p50_ms for result in results)
    rate = statistics.median(result.rate for result in results)
    return Row(f"p99, {name}", f"{p99:.2f} ms", detail=f"p50 {p50:.2f} ms at {rate:,.0f} requests a second")
