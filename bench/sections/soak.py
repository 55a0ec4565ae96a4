"""Resident memory through ten minutes of mixed traffic, with the access log on and the embedded store.

The time is cut into twenty periods, with a reading after each. A period opens new connections and sends
20,000 tokens never seen before. For the rest of it, three kinds of traffic run together:

- 5,000 requests a second over 1,000 known tokens;
- whole sessions, one after another, each on a new connection: sign-in, a request, a refresh, a request, a
  logout, and a request that must be refused;
- with each of those, a forged token and a bad path.

Any unexpected answer fails the run. The gateway remembers an ended session until its tokens expire, so they
last 30 seconds here, which lets that set level off early in the run.
"""

import os
import time
from collections.abc import Iterator

from harness import report, wrk
from harness.client import PATH, Client
from harness.gateway import Gateway
from harness.peers import Backend
from harness.report import Row
from harness.rig import Rig
from harness.tokens import Issuer


def run(rig: Rig) -> Iterator[Row]:
    seconds = rig.soak_seconds or rig.size(600, quick=8)
    periods = rig.size(20, quick=4)
    issuer = Issuer(rig, "HS256")
    known = issuer.tokens()
    lifetimes = {"access_ttl": "30s", "leeway": "5s"}
    samples: list[int] = []
    requests = sessions = 0
    with (
        Backend(rig) as backend,
        Gateway(
            rig, backend.port, issuer, cores=rig.cores.both, tokens=lifetimes, log={"access": True}
        ) as gateway,
    ):
        began = time.monotonic()
        for period in range(1, periods + 1):
            new = issuer.tokens(rig.size(20_000, quick=500))
            requests += wrk.each_once(rig, gateway, new).result().requests
            new.file.unlink()
            left = max(1, round(began + seconds * period / periods - time.monotonic()))
            with wrk.paced_calls(rig, gateway, known, left, rate=5000) as calls:
                while calls.running():
                    sessions += 1
                    _live_a_session(gateway, issuer, f"user{sessions}")
                requests += calls.result().requests
            samples.append(gateway.memory())
            os.truncate(gateway.stdout, 0)
        took = time.monotonic() - began
    yield report.flat_memory(f"Memory after {took:.0f} s", samples, f"every {took / periods:.0f} s")
    yield Row("Traffic, with no wrong answer", f"{requests:,} requests and {sessions:,} whole sessions")


def _live_a_session(gateway: Gateway, issuer: Issuer, user: str) -> None:
    pair = gateway.sign_in(user)
    with Client(gateway.port) as browser:
        browser.get(PATH, pair.access).expect(200)
        pair = pair.refreshed(browser)
        browser.get(PATH, pair.access).expect(200)
        browser.post("/auth/logout", pair.access).expect(204)
        browser.get(PATH, pair.access).expect(401, "session_ended")
        browser.get(PATH, issuer.forged()).expect(401, "token_invalid")
        browser.get("/api/../orders", pair.access).expect(400, "bad_path")
