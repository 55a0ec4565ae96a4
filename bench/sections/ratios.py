"""Requests per CPU second, against HAProxy with the same checks and against nginx with none.

Each proxy is pinned to one core with one proxy thread and no access log; wrk (64 connections) and the
backend share the other. wrk takes 1,000 distinct tokens in turn. CPU time is the user and system time of the
whole process. A figure is the median ratio of 75 alternating rounds of 0.3 seconds, over five fresh starts of
both proxies: two processes of one binary can differ by 5%. Any socket error or answer other than the
backend's 200 fails the run.

Before any load, tokengate and HAProxy must each pass a good token's identity to the backend, and refuse no
token, a forged one, an expired one, and one of another issuer or audience.

With every token new, each of nine rounds sends each of 20,000 tokens once. tokengate keeps its default
cache and is started afresh for each round; its metrics must show a miss for every request and no hit. The
clock runs on for over a second, so that its report of those first sights to the embedded store is counted.
The store holds no session for these tokens, so that report finds nothing to change.
"""

import time
from collections.abc import Iterator

from harness import client, compare, wrk
from harness.client import PATH
from harness.compare import Comparison
from harness.gateway import Gateway
from harness.peers import Backend, HAProxy, Nginx
from harness.process import Server
from harness.report import Row
from harness.rig import Rig, require
from harness.tokens import Algorithm, Issuer

TARGETS: dict[Algorithm, float] = {"HS256": 1.1, "RS256": 2.3, "ES256": 3.8}
STARTS, ROUNDS = 5, 15


def run(rig: Rig) -> Iterator[Row]:
    with Backend(rig) as backend:
        for algorithm, target in TARGETS.items():
            yield _row("HAProxy", algorithm, _against_haproxy(rig, backend, algorithm), target)
        yield _row("HAProxy", "RS256, every token new", _every_token_new(rig, backend), 1.1)
        yield _row("nginx", "RS256 against no authentication", _against_nginx(rig, backend), 0.8)


def _row(peer: str, case: str, comparison: Comparison, target: float) -> Row:
    return Row(
        f"Requests per CPU second over {peer}'s, {case}",
        f"{comparison.ratio:.2f}",
        f"{target} or more",
        comparison.ratio >= target,
        comparison.detail("tokengate", peer),
    )


def _against_haproxy(rig: Rig, backend: Backend, algorithm: Algorithm) -> Comparison:
    issuer = Issuer(rig, algorithm)
    tokens = issuer.tokens()

    def start() -> Comparison:
        with Gateway(rig, backend.port, issuer) as gateway, HAProxy(rig, backend, issuer) as haproxy:
            _prove_checks(gateway, issuer)
            _prove_checks(haproxy, issuer)
            ours, theirs = (compare.steady(rig, proxy, backend, tokens) for proxy in (gateway, haproxy))
            return compare.alternate(rig, ours, theirs, ROUNDS)

    return compare.pooled(rig, start, STARTS)


def _against_nginx(rig: Rig, backend: Backend) -> Comparison:
    issuer = Issuer(rig, "RS256")
    tokens = issuer.tokens()

    def start() -> Comparison:
        with Gateway(rig, backend.port, issuer) as gateway, Nginx(rig, backend) as nginx:
            ours, theirs = (compare.steady(rig, proxy, backend, tokens) for proxy in (gateway, nginx))
            return compare.alternate(rig, ours, theirs, ROUNDS)

    return compare.pooled(rig, start, STARTS)


def _every_token_new(rig: Rig, backend: Backend) -> Comparison:
    issuer = Issuer(rig, "RS256")
    warm_up, tokens = issuer.tokens(200), issuer.tokens(rig.size(20_000, quick=500))

    def measure(proxy: Server, settle: float) -> float:
        wrk.each_once(rig, proxy, warm_up).result()
        return compare.cost(proxy, backend, lambda: wrk.each_once(rig, proxy, tokens), settle)

    def ours() -> float:
        with Gateway(rig, backend.port, issuer) as gateway:
            cost = measure(gateway, settle=1.1)
            hits, misses = gateway.cache_lookups("hit"), gateway.cache_lookups("miss")
        sent = warm_up.count + tokens.count
        require((hits, misses) == (0, sent), f"{sent} new tokens gave {hits} cache hits and {misses} misses")
        return cost

    with HAProxy(rig, backend, issuer) as haproxy:
        return compare.alternate(rig, ours, lambda: measure(haproxy, settle=0), rounds=9)


def _prove_checks(proxy: Server, issuer: Issuer) -> None:
    seen = client.get(proxy.port, "/whoami", issuer.token(sub="7", name="ann"))
    if (seen.status, seen.body) != (200, "7 ann"):
        raise proxy.fault(f"did not pass on a good token's identity: {seen.status} {seen.body}")
    bad_tokens = {
        "no token": None,
        "a forged token": issuer.forged(),
        "an expired token": issuer.token(exp=int(time.time()) - 3600),
        "another issuer": issuer.token(iss="https://other.example"),
        "another audience": issuer.token(aud="other"),
    }
    for case, token in bad_tokens.items():
        status = client.get(proxy.port, PATH, token).status
        if status != 401:
            raise proxy.fault(f"answered {status} to {case}")
