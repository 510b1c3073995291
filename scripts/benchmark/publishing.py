"""The time and the memory that a publish takes."""

import json
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial

from . import packages, servers
from .measure import MEGABYTE, Row, fetch, medians, peak_megabytes, require, seconds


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

    own, tar = medians(publish, extract)
    measured = f"{own:.2f} s; `tar xzf` {tar:.2f} s"
    yield Row("Publishing R5 core until searchable", measured, f"{own / tar:.2f} × tar", "at most 4 ×", own <= 4 * tar)


def memory() -> Iterator[Row]:
    package, peaks = packages.generated("bench.large", "1.0.0", 200 * MEGABYTE), []
    for start in (servers.registry, servers.verdaccio):
        with start() as server:
            peaks.append(peak_megabytes(server.pid, partial(server.publish, package)))
            require(fetch(server.url + package.path) == package.tarball, "the tarball comes back whole")
    own, peer = peaks
    measured = f"{own:.0f} MB; Verdaccio {peer:,.0f} MB"
    yield Row("Memory in a 200 MB `npm publish`", measured, f"{own / peer:.2f} × Verdaccio", "under 150 MB", own < 150)
