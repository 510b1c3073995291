"""Fetching from an uplink: for a crowd, for one client, and in bulk."""

import subprocess
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from . import packages, servers
from .measure import Row, fetch, medians, peak_megabytes, require, seconds

THROTTLE = 20_000_000
CLIENTS = 40


def _download(base: str, package: packages.Package) -> None:
    require(fetch(base + package.path) == package.tarball, "the tarball comes whole")


def _download_at_once(base: str, package: packages.Package) -> None:
    with ThreadPoolExecutor(CLIENTS) as pool:
        list(pool.map(_download, [base] * CLIENTS, [package] * CLIENTS))


def crowd() -> Iterator[Row]:
    core, results = packages.r5_core(), []
    for start in (servers.registry, servers.verdaccio):
        with servers.uplink([core], THROTTLE) as uplink, start(uplink.url) as server:
            fetch(f"{server.url}/{core.name}")
            results.append((peak_megabytes(server.pid, partial(_download_at_once, server.url, core)), uplink.downloads))
    (own, own_fetches), (peer, peer_fetches) = results
    yield Row(
        f"{CLIENTS} clients on one cold 16 MB tarball",
        f"{own_fetches} upstream request, {own:.0f} MB; Verdaccio {peer_fetches} and {peer:,.0f} MB",
        f"{own / peer:.2f} × Verdaccio's memory",
        "1 request, under 150 MB",
        own_fetches == 1 and own < 150,
    )


def cold_fetch() -> Iterator[Row]:
    core = packages.r5_core()
    with servers.uplink([core], THROTTLE) as uplink:

        def through_us() -> float:
            with servers.registry(uplink.url) as ours:
                return seconds(partial(_download, ours.url, core))

        own, direct = medians(through_us, lambda: seconds(partial(_download, uplink.url, core)))
    measured, ratio = f"{own:.2f} s; direct {direct:.2f} s", own / direct
    yield Row("Cold fetch of R5 core at 20 MB/s", measured, f"{ratio:.2f} × direct", "at most 1.3 ×", ratio <= 1.3)


def _mirror(count: int) -> tuple[float, float]:
    """Seconds and peak megabytes for that many versions, ten to a name."""
    held = [packages.generated(f"bench.n{index // 10}", f"1.0.{index % 10}", 2000) for index in range(count)]
    with servers.uplink(held) as uplink, servers.registry(uplink.url) as ours:
        command = [servers.BINARY, "mirror", "--all", "--registry", ours.url, "--token", servers.TOKEN]
        times: list[float] = []
        run = partial(subprocess.run, command, check=True, capture_output=True)
        peak = peak_megabytes(ours.pid, lambda: times.append(seconds(run)))
        require(uplink.downloads == count, "every version was fetched once")
    return times[0], peak


def mirror_all() -> Iterator[Row]:
    (few_time, few_peak), (many_time, many_peak) = _mirror(500), _mirror(5000)
    time_ratio, memory_ratio = many_time / few_time / 10, many_peak / few_peak / 10
    yield Row(
        "`mirror --all`, 5,000 versions",
        f"{many_time:.0f} s and {many_peak:.0f} MB; 500 versions {few_time:.1f} s and {few_peak:.0f} MB",
        f"per version, {time_ratio:.2f} × the time and {memory_ratio:.2f} × the memory",
        "at most 1.5 ×",
        max(time_ratio, memory_ratio) <= 1.5,
    )
