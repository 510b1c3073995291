"""Requests per second, beside Verdaccio and nginx."""

import base64
import json
import os
import subprocess
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from . import packages, servers
from .measure import Row, fetch, medians, requests_per_second, require, seconds

VERSIONS = 20
# Nearly all of an install is npm's own time, which varies far more than the servers differ.
INSTALL_ROUNDS = 35


def downloads() -> Iterator[Row]:
    small = [packages.generated("bench.guide", f"1.0.{patch}", 100_000) for patch in range(VERSIONS)]
    large = packages.r5_core()
    with servers.registry() as ours, servers.verdaccio() as verdaccio:
        for package in [*small, large]:
            ours.publish(package)
            verdaccio.publish(package)
        document = fetch(f"{ours.url}/bench.guide")
        files = {"/bench.guide": document, small[0].path: small[0].tarball, large.path: large.tarball}
        with servers.nginx(files) as nginx:
            for work, path, connections, to_nginx, to_peer in [
                (f"{len(document) / 1000:.0f} KB package document", "/bench.guide", 32, 0.8, 70),
                ("100 KB tarball", small[0].path, 32, 0.7, 10),
                ("16 MB tarball", large.path, 8, 0.9, 0),
            ]:
                urls = [server.url + path for server in (ours, verdaccio, nginx)]
                for url in urls:
                    body = fetch(url)
                    is_right = body == files[path] or len(json.loads(body)["versions"]) == VERSIONS
                    require(is_right, f"{url} gives what was published")
                own, peer, ideal = medians(*(partial(requests_per_second, url, connections) for url in urls))
                yield Row(
                    work,
                    f"{own:,.0f} requests/s; Verdaccio {peer:,.0f}; nginx {ideal:,.0f}",
                    f"{own / peer:.1f} × Verdaccio, {own / ideal:.2f} × nginx",
                    (f"{to_peer} × Verdaccio, " if to_peer else "") + f"{to_nginx} × nginx",
                    own / peer >= to_peer and own / ideal >= to_nginx,
                )


def with_credentials() -> Iterator[Row]:
    with servers.registry() as ours:
        for patch in range(VERSIONS):
            ours.publish(packages.generated("bench.guide", f"1.0.{patch}"))
        fetch(f"{ours.url}/-/api/v1/users/ada", "POST", b'{"password": "correct horse"}', servers.AS_ADMIN)
        token = json.loads(fetch(f"{ours.url}/-/api/v1/users/ada/tokens", "POST", b"{}", servers.AS_ADMIN))["token"]
        forms = {"a token": f"Bearer {token}", "a password": f"Basic {base64.b64encode(b'ada:correct horse').decode()}"}
        for value in forms.values():
            known_as = json.loads(fetch(f"{ours.url}/-/whoami", headers={"Authorization": value}))["username"]
            require(known_as == "ada", "the credentials are accepted")
        headers = ["Accept: */*", *(f"Authorization: {value}" for value in forms.values())]
        anonymous, *rates = medians(*(partial(requests_per_second, f"{ours.url}/bench.guide", 32, h) for h in headers))
    for form, rate in zip(forms, rates, strict=True):
        measured, ratio = f"{rate:,.0f} requests/s; anonymous {anonymous:,.0f}", rate / anonymous
        yield Row(f"Package document with {form}", measured, f"{ratio:.2f} × anonymous", "0.8 ×", ratio >= 0.8)


def random_documents() -> Iterator[Row]:
    # Both loads run the same script, so that it costs them alike.
    script = """
        local requests = {}
        function init() for n = 1, 5000 do requests[n] = wrk.format(nil, "/bench.n" .. (10000 + n %% %d)) end end
        function request() return requests[math.random(5000)] end
    """
    with servers.registry() as ours, tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(32) as pool:
        names = [f"bench.n{10000 + number}" for number in range(5000)]
        versions = (packages.generated(name, f"1.0.{patch}").tarball for name in names for patch in range(3))
        list(pool.map(ours.post, versions))
        require(all(len(json.loads(fetch(f"{ours.url}/{name}"))["versions"]) == 3 for name in names), "all are listed")
        for count in (5000, 1):
            Path(folder, f"{count}.lua").write_text(script % count)
        many, one = medians(*(partial(requests_per_second, ours.url, script=f"{folder}/{n}.lua") for n in (5000, 1)))
    work, measured = "Random documents among 5,000 packages", f"{many:,.0f} requests/s; one of them {one:,.0f}"
    yield Row(work, measured, f"{many / one:.2f} × the rate", "0.7 ×", many / one >= 0.7)


def npm_install() -> Iterator[Row]:
    def link(number: int) -> packages.Package:
        needs = {f"bench.link{number + 1}": "1.0.0"} if number < 9 else {}
        return packages.generated(f"bench.link{number}", "1.0.0", 100_000, needs)

    def install(server: servers.Server) -> float:
        with tempfile.TemporaryDirectory() as home:
            npm = [f"{packages.TOOLS}/node_modules/.bin/npm", "install", "--prefix", home, "--registry", server.url]
            options = ["--no-audit", "--no-fund", "--no-update-notifier", "--loglevel=silent", "bench.link0"]
            environment = {"PATH": os.environ["PATH"], "HOME": home}
            took = seconds(lambda: subprocess.run([*npm, *options], env=environment, check=True))
            require(len(list(Path(home).glob("node_modules/bench.*"))) == 10, "all ten are installed")
            return took

    with servers.registry() as ours, servers.verdaccio() as verdaccio:
        for package in map(link, range(10)):
            ours.publish(package)
            verdaccio.publish(package)
        own, peer = medians(partial(install, ours), partial(install, verdaccio), rounds=INSTALL_ROUNDS)
    work, measured = "`npm install` of a chain of ten, cold client cache", f"{own:.2f} s; Verdaccio {peer:.2f} s"
    yield Row(work, measured, f"{own / peer:.2f} × the time", "at most 1 ×", own <= peer)
