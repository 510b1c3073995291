"""The web pages."""

import html
import json
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from . import packages, servers
from .measure import Row, fetch, medians, requests_per_second, require
from .packages import CORPUS

LIMIT = 300 * 1024
LARGEST = CORPUS / "packages/de.gematik.terminology-1.0.5-4.tgz"


def _publish(server: servers.Server, tarball: bytes) -> str:
    receipt = json.loads(fetch(f"{server.url}/publish", "POST", tarball, servers.AS_ADMIN))
    return f"{server.url}/-/web/packages/{receipt['name']}/{receipt['version']}"


def _largest_view(server: servers.Server, url: str) -> int:
    """Of the page and all its tabs."""
    tabs = re.findall(r'<nav class="tabs".*?</nav>', fetch(url).decode())[0]
    return max(len(fetch(server.url + html.unescape(link))) for link in re.findall(r'href="([^"]+)"', tabs))


def _size_row(what: str, size: int) -> Row:
    return Row(f"The largest view of {what}", f"{size / 1024:.0f} KB", "", "under 300 KB", size < LIMIT)


def page_sizes() -> Iterator[Row]:
    with servers.registry() as ours:
        yield _size_row("R5 core's page", _largest_view(ours, _publish(ours, packages.r5_core().tarball)))
        if not LARGEST.exists():
            yield Row("The page of a 29 MB resource", "left out, since there is no corpus; set E2E_CORPUS", "")
            return
        tarball = LARGEST.read_bytes()
        resource = packages.largest_resource(tarball)
        url = f"{_publish(ours, tarball)}/{resource['resourceType']}/{resource['id']}"
        yield _size_row("a 29 MB resource", _largest_view(ours, url))


def page_times() -> Iterator[Row]:
    def fill(server: servers.Server, total: int) -> None:
        """Five versions of each name."""
        all_of_them = (packages.generated(f"guide.n{number // 5}x", f"1.0.{number % 5}") for number in range(total))
        with ThreadPoolExecutor(32) as pool:
            list(pool.map(lambda package: _publish(server, package.tarball), all_of_them))

    pages = {
        "A search for one package": "search?q=guide.n77x",
        "A search that all packages match": "search?q=guide",
        "A package's page": "packages/guide.n77x/1.0.4",
    }
    with servers.registry() as small, servers.registry() as large:
        fill(small, 500)
        fill(large, 5000)
        for work, path in pages.items():
            urls = [f"{server.url}/-/web/{path}" for server in (small, large)]
            require(all(b"/packages/guide.n" in fetch(url) for url in urls), "the page shows a package")
            few, many = (1000 / rate for rate in medians(*(partial(requests_per_second, url, 1) for url in urls)))
            measured, ratio = f"{many:.2f} ms; with 500 {few:.2f} ms", many / few
            yield Row(f"{work}, with 5,000 versions", measured, f"{ratio:.2f} × the time", "at most 2 ×", ratio <= 2)
