"""Requests per second, beside Verdaccio and nginx."""

import base64
import json
from collections.abc import Iterator
from functools import partial

from . import packages, servers
from .measure import Row, fetch, medians, requests_per_second, require

VERSIONS = 20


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
            for work, path, connections, target in [
                (f"{len(document) / 1000:.0f} KB package document", "/bench.guide", 32, 50),
                ("100 KB tarball", small[0].path, 32, 10),
                ("16 MB tarball", large.path, 8, 0),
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
                    f"{target} × Verdaccio" if target else "none yet",
                    own / peer >= target,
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
