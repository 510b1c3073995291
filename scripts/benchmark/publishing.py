"""The time and the memory that a publish takes."""

import json
import re
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator
from functools import partial

from . import packages, servers
from .measure import MANY_ROUNDS, MEGABYTE, Row, fetch, load, medians, peak_megabytes, report_of, require, seconds


def until_searchable() -> Iterator[Row]:
    core = packages.r5_core()

    def publish() -> float:
        with servers.registry() as ours:

            def work() -> None:
                fetch(f"{ours.url}/publish", "POST", core.tarball, servers.AS_ADMIN)
                found = fetch(f"{ours.url}/fhir/r5/ValueSet?url=http://hl7.org/fhir/ValueSet/administrative-gender")
                require(json.loads(found)["total"] == 1, "a value set of the package is found")

            return seconds(work)

    def extract() -> float:
        with tempfile.TemporaryDirectory() as folder:
            return seconds(lambda: subprocess.run(["tar", "xzf", packages.R5_CORE_FILE], cwd=folder, check=True))

    own, tar = medians(publish, extract, rounds=MANY_ROUNDS)
    measured = f"{own:.2f} s; `tar xzf` {tar:.2f} s"
    yield Row("Publishing R5 core until searchable", measured, f"{own / tar:.2f} × tar", "at most 2 ×", own <= 2 * tar)


def memory() -> Iterator[Row]:
    package, peaks = packages.generated("bench.large", "1.0.0", 200 * MEGABYTE), []
    for start in (servers.registry, servers.verdaccio):
        with start() as server:
            peaks.append(peak_megabytes(server.pid, partial(server.publish, package)))
            require(fetch(server.url + package.path) == package.tarball, "the tarball comes back whole")
    own, peer = peaks
    measured = f"{own:.0f} MB; Verdaccio {peer:,.0f} MB"
    yield Row("Memory in a 200 MB `npm publish`", measured, f"{own / peer:.2f} × Verdaccio", "under 150 MB", own < 150)


def downloads_beside() -> Iterator[Row]:
    small, core = packages.generated("bench.guide", "1.0.0", 100_000), packages.r5_core()

    def slowest_in_a_hundred(is_publishing: bool) -> float:
        with servers.registry() as ours:
            ours.publish(small)
            require(fetch(ours.url + small.path) == small.tarball, "the tarball comes back whole")
            wrk = load(ours.url + small.path, 32, "-d60s")
            time.sleep(0.1)
            ours.post(core.tarball) if is_publishing else time.sleep(2)
            wrk.send_signal(signal.SIGINT)
            amount, unit = re.findall(r"99%\s+([\d.]+)(us|ms|s)", report_of(wrk))[0]
            return float(amount) * {"us": 0.001, "ms": 1, "s": 1000}[unit]

    during, alone = medians(*(partial(slowest_in_a_hundred, flag) for flag in (True, False)), rounds=MANY_ROUNDS)
    work, measured = "99th percentile of downloads during that publish", f"{during:.1f} ms; without it {alone:.1f} ms"
    yield Row(work, measured, f"{during / alone:.2f} × the time", "at most 3 ×", during <= 3 * alone)
