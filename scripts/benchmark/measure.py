"""Ways to measure: requests per second, time, and anonymous memory."""

import re
import statistics
import subprocess
import threading
import time
import urllib.request
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

ROUNDS = 3
# For work that is done once in a round, and takes a second or less.
MANY_ROUNDS = 9
MEGABYTE = 1 << 20

_opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@dataclass
class Row:
    work: str
    measured: str
    ratio: str
    target: str = "none yet"
    is_met: bool = True


def fetch(url: str, method: str = "GET", body: bytes | None = None, headers: Mapping[str, str] | None = None) -> bytes:
    with _opener.open(urllib.request.Request(url, body, dict(headers or {}), method=method), timeout=600) as response:
        return bytes(response.read())


def require(is_so: bool, what: str) -> None:
    """A figure for wrong answers would mean nothing."""
    if not is_so:
        raise SystemExit(f"the benchmark is void: it is not so that {what}")


def medians(*measures: Callable[[], float], rounds: int = ROUNDS) -> list[float]:
    """Takes the measures in turn, round after round, so that a busy spell costs them all alike."""
    readings = [[measure() for measure in measures] for _ in range(rounds)]
    return [statistics.median(values) for values in zip(*readings, strict=True)]


def load(url: str, connections: int, *options: str) -> subprocess.Popen[str]:
    command = ["wrk", "-t1", f"-c{connections}", "--timeout", "30s", "--latency", *options, url]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


def report_of(wrk: subprocess.Popen[str]) -> str:
    report = wrk.communicate()[0]
    require("Requests/sec" in report, "wrk ran")
    require("Non-2xx" not in report and "Socket errors" not in report, f"every request succeeded:\n{report}")
    return report


def requests_per_second(url: str, connections: int = 32, header: str = "Accept: */*", script: str = "") -> float:
    wrk = load(url, connections, "-d4s", "-H", header, *(["--script", script] if script else []))
    return float(re.findall(r"Requests/sec:\s+(\S+)", report_of(wrk))[0])


def anonymous_megabytes(pid: int) -> float:
    return int(re.findall(r"RssAnon:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1024


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def peak_megabytes(pid: int, work: Callable[[], object]) -> float:
    """The most anonymous memory that a process has during the work, sampled every 5 ms."""
    samples, done = [0.0], threading.Event()

    def sample() -> None:
        while not done.wait(0.005):
            samples.append(anonymous_megabytes(pid))

    sampler = threading.Thread(target=sample)
    sampler.start()
    try:
        work()
    finally:
        done.set()
        sampler.join()
    return max(samples)
