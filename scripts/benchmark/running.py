"""A registry over time: restarts, idleness and long load."""

import http.client
import itertools
import json
import statistics
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from . import packages, servers
from .measure import Row, anonymous_megabytes, fetch, medians, require
from .repository import fill

MINUTES = 10


def restart() -> Iterator[Row]:
    def until_ready(storage: str, count: int) -> float:
        with servers.registry(FHIR_REGISTRY_STORAGE=storage) as ours:
            total = json.loads(fetch(f"{ours.url}/fhir/r4/ValueSet?_summary=count"))["total"]
            require(total == count, "every resource is found")
            return ours.seconds_to_start * 1000

    with tempfile.TemporaryDirectory() as small, tempfile.TemporaryDirectory() as large:
        stores = [(small, 100_000), (large, 1_000_000)]
        for storage, count in stores:
            with servers.registry(FHIR_REGISTRY_STORAGE=storage) as ours:
                fill(ours, count)
        few, many = medians(*(partial(until_ready, *store) for store in stores))
    work, measured = "Restart with 1,000,000 resources, until ready", f"{many:.0f} ms; with 100,000 {few:.0f} ms"
    yield Row(work, measured, f"{many / few:.2f} × the time", "at most 2 ×", many <= 2 * few)


def idle() -> Iterator[Row]:
    work = "Anonymous memory when idle, with the corpus stored"
    if not (tarballs := packages.corpus()):
        yield Row(work, "left out, since there is no corpus; set E2E_CORPUS", "")
        return
    with tempfile.TemporaryDirectory() as storage, servers.verdaccio() as verdaccio:
        readings = []
        for to_publish in (tarballs, []):
            with servers.registry(FHIR_REGISTRY_STORAGE=storage) as ours:
                for tarball in to_publish:
                    ours.post(tarball)
                require(ours.metric("journal_position") == len(tarballs), "all of it is stored")
                time.sleep(15)
                readings.append(anonymous_megabytes(ours.pid))
        peer = anonymous_megabytes(verdaccio.pid)
    published, restarted = readings
    measured = f"{published:.0f} MB once published, {restarted:.0f} MB after a restart; Verdaccio, empty, {peer:.0f} MB"
    yield Row(work, measured, f"{max(readings) / peer:.2f} × Verdaccio", "at most 40 MB", max(readings) <= 40)


class _Client:
    """One connection, which counts its answers by status."""

    def __init__(self, server: servers.Server) -> None:
        self.connection = http.client.HTTPConnection(server.url.removeprefix("http://"), timeout=60)
        self.statuses: Counter[int] = Counter()

    def send(self, path: str, method: str = "GET", body: bytes | None = None) -> bytes:
        self.connection.request(method, path, body, servers.AS_ADMIN)
        response = self.connection.getresponse()
        self.statuses[response.status] += 1
        return response.read()


def _read(client: _Client, turn: int) -> None:
    gender = "url=http://hl7.org/fhir/ValueSet/administrative-gender"
    client.send(f"/bench.n{turn % 50}")
    client.send(f"/bench.n{turn % 50}/1.0.0")
    client.send(f"/fhir/r5/StructureDefinition?name={'abcdmp'[turn % 6]}&_summary=true&_count=10")
    client.send(f"/fhir/r5/ValueSet/$expand?{gender}")
    client.send(f"/fhir/r5/ValueSet/$validate-code?{gender}&system=http://hl7.org/fhir/administrative-gender&code=male")
    if turn % 50 == 0:
        client.send("/hl7.fhir.r5.core/5.0.0")
        client.send(f"/fhir/r5/$package?{gender}")
        client.send("/-/web/packages/hl7.fhir.r5.core/5.0.0")
        client.send("/syndication/v1/feed.xml")


def _write(client: _Client, turn: int) -> None:
    name = f"bench.passing{turn % 20}"
    client.send("/publish", "POST", packages.generated(name, f"1.0.{turn}", 50_000).tarball)
    client.send(f"/-/package/{name}/dist-tags/next", "PUT", f'"1.0.{turn}"'.encode())
    client.send(f"/{name}/1.0.{turn}")
    if turn >= 20:
        revision = json.loads(client.send(f"/{name}?write=true"))["_rev"]
        client.send(f"/{name}/-/{name}-1.0.{turn - 20}.tgz/-rev/{revision}", "DELETE")
    library = {"resourceType": "Library", "id": f"l{turn % 20}", "url": f"urn:l{turn % 20}", "status": "draft"}
    client.send(f"/fhir/r4/Library/l{turn % 20}", "PUT", json.dumps({**library, "title": str(turn)}).encode())
    client.send(f"/bench.proxied{turn % 500}/1.0.0")
    time.sleep(0.1)


def mixed_load() -> Iterator[Row]:
    is_over = threading.Event()

    def keep_on(step: Callable[[_Client, int], None]) -> Counter[int]:
        client = _Client(ours)
        for turn in itertools.takewhile(lambda _: not is_over.is_set(), itertools.count()):
            step(client, turn)
        return client.statuses

    proxied = [packages.generated(f"bench.proxied{number}", "1.0.0", 10_000) for number in range(500)]
    with servers.uplink(proxied) as uplink, servers.registry(uplink.url) as ours, ThreadPoolExecutor(5) as pool:
        fetch(f"{ours.url}/-/api/v1/import", "POST", packages.r5_core().tarball, servers.AS_ADMIN)
        for number in range(50):
            ours.publish(packages.generated(f"bench.n{number}", "1.0.0", 100_000))
        clients, samples = pool.map(keep_on, [_write, *[_read] * 4]), []
        for _ in range(MINUTES * 60):
            time.sleep(1)
            samples.append(anonymous_megabytes(ours.pid))
        is_over.set()
        statuses = sum(clients, Counter[int]())
    failed = sum(count for status, count in statuses.items() if status >= 300)
    third, last = statistics.mean(samples[120:180]), statistics.mean(samples[-60:])
    yield Row(
        "Ten minutes of mixed load",
        f"{failed} of {statuses.total():,} requests failed; {last:.0f} MB in the last minute, {third:.0f} in the third",
        f"{last / third:.2f} × the memory",
        "none fails, within 10%",
        failed == 0 and last <= 1.1 * third,
    )
