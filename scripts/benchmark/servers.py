"""The servers that are compared, each on loopback in a folder of its own."""

import json
import os
import socket
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from .measure import fetch, require
from .packages import TOOLS, Package

BINARY = os.environ["BENCH_BINARY"]
TOKEN = "the-benchmarks-admin-token"
AS_ADMIN = {"Authorization": f"Bearer {TOKEN}"}


@dataclass
class Server:
    url: str
    pid: int
    seconds_to_start: float

    def post(self, tarball: bytes) -> None:
        fetch(f"{self.url}/publish", "POST", tarball, AS_ADMIN)

    def metric(self, series: str) -> float:
        lines = fetch(f"{self.url}/-/metrics").decode().splitlines()
        return next(float(line.split()[-1]) for line in lines if line.startswith(f"fhir_registry_{series} "))

    def publish(self, package: Package) -> None:
        headers = {**AS_ADMIN, "Content-Type": "application/json"}
        fetch(f"{self.url}/{package.name}", "PUT", package.envelope(self.url), headers)


@contextmanager
def running(
    command: Callable[[Path, int], Sequence[str | Path]],
    variables: Mapping[str, str] | None = None,
    probe: str = "/-/ping",
) -> Iterator[Server]:
    port = free_port()
    environment = {
        "PATH": os.environ["PATH"],
        "FHIR_REGISTRY_ADMIN_TOKEN": TOKEN,
        "NODE_ENV": "production",
        **(variables or {}),
    }
    with tempfile.TemporaryDirectory() as folder, open(f"{folder}/log", "w") as log:
        os.chmod(folder, 0o755)
        began = time.perf_counter()
        process = subprocess.Popen(command(Path(folder), port), cwd=folder, env=environment, stdout=log, stderr=log)
        try:
            while not _answers(f"http://127.0.0.1:{port}{probe}"):
                require(process.poll() is None, f"the server started: {Path(log.name).read_text()}")
                time.sleep(0.002)
            yield Server(f"http://127.0.0.1:{port}", process.pid, time.perf_counter() - began)
        finally:
            process.terminate()
            process.wait()


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as free:
        return int(free.getsockname()[1])


def _answers(url: str) -> bool:
    try:
        fetch(url)
    except OSError:
        return False
    return True


def registry(uplink: str | None = None, **variables: str) -> AbstractContextManager[Server]:
    uplinks = ["--uplink", uplink] if uplink else ["--no-uplinks"]
    return running(lambda _, port: [BINARY, "--listen", f"127.0.0.1:{port}", *uplinks], variables, "/-/ready")


def verdaccio(uplink: str | None = None) -> AbstractContextManager[Server]:
    def command(folder: Path, port: int) -> list[str | Path]:
        config = {
            "storage": "./storage",
            "max_body_size": "1000mb",
            "web": {"enable": False},
            "log": {"type": "stdout", "level": "error"},
            "uplinks": {"up": {"url": uplink}} if uplink else {},
            "packages": {"**": {"access": "$all", "publish": "$all", **({"proxy": "up"} if uplink else {})}},
        }
        (folder / "config.yaml").write_text(json.dumps(config))
        return [TOOLS / "node_modules/.bin/verdaccio", "--config", "config.yaml", "--listen", f"127.0.0.1:{port}"]

    return running(command)


def nginx(files: Mapping[str, bytes]) -> AbstractContextManager[Server]:
    """Serves each of the files at its path."""

    def command(folder: Path, port: int) -> list[str | Path]:
        locations = ""
        for index, (path, content) in enumerate({**files, "/-/ping": b"{}"}.items()):
            (folder / str(index)).write_bytes(content)
            locations += f"location = {path} {{ alias {folder}/{index}; }}"
        scratch = "".join(
            f"{kind}_temp_path {folder};" for kind in ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        )
        (folder / "nginx.conf").write_text(
            f"daemon off; worker_processes auto; pid {folder}/pid; events {{}} http {{ {scratch} access_log off;"
            "sendfile on; tcp_nopush on; open_file_cache max=100; keepalive_requests 1000000;"
            f"server {{ listen 127.0.0.1:{port} reuseport; {locations} }} }}"
        )
        return ["nginx", "-e", "stderr", "-c", folder / "nginx.conf"]

    return running(command)


@dataclass
class Uplink:
    url: str
    downloads: int = 0


@contextmanager
def uplink(packages: Sequence[Package], bytes_per_second: float = float("inf")) -> Iterator[Uplink]:
    """A registry that sends each tarball at the given speed, and counts them."""
    bodies: dict[str, bytes] = {package.path: package.tarball for package in packages}

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def do_GET(self) -> None:
            path = self.path.split("?")[0]
            body, began = bodies.get(path, b""), time.perf_counter()
            state.downloads += path.endswith(".tgz")
            self.send_response(200 if body else 404)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            for start in range(0, len(body), 65536):
                time.sleep(max(0, began + start / bytes_per_second - time.perf_counter()))
                self.wfile.write(body[start : start + 65536])

        def log_message(self, *_: object) -> None:
            pass

    ThreadingHTTPServer.request_queue_size = 128
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        state = Uplink(f"http://127.0.0.1:{server.server_port}")
        names: dict[str, dict[str, object]] = {}
        for package in packages:
            names.setdefault(package.name, {})[package.manifest["version"]] = package.entry(state.url)
        for name, versions in names.items():
            document = {"name": name, "dist-tags": {"latest": list(versions)[-1]}, "versions": versions}
            bodies[f"/{name}"] = json.dumps(document).encode()
        bodies["/catalog"] = json.dumps([{"name": name} for name in names]).encode()
        threading.Thread(target=server.serve_forever).start()
        try:
            yield state
        finally:
            server.shutdown()
