"""Reading and searching resources."""

import base64
import json
import random
from collections.abc import Iterator
from functools import partial

from . import packages, servers
from .measure import MEGABYTE, Row, fetch, medians, peak_megabytes, requests_per_second, require

RESOURCES_PER_PACKAGE = 5000
LARGE_LIBRARIES = 100


def read_by_id() -> Iterator[Row]:
    with servers.registry() as ours:
        ours.publish(packages.r5_core())
        search = "/fhir/r5/StructureDefinition?url=http://hl7.org/fhir/StructureDefinition/Patient"
        url = json.loads(fetch(ours.url + search))["entry"][0]["fullUrl"]
        profile = fetch(url)
        require(json.loads(profile)["type"] == "Patient", "the profile is read")
        with servers.nginx({"/profile": profile}) as nginx:
            own, ideal = medians(
                partial(requests_per_second, url), partial(requests_per_second, f"{nginx.url}/profile")
            )
    work, measured = (
        f"Reading a {len(profile) / 1000:.0f} KB profile by id",
        f"{own:,.0f} requests/s; nginx {ideal:,.0f}",
    )
    yield Row(work, measured, f"{own / ideal:.2f} × nginx", "0.5 ×", own / ideal >= 0.5)


def _value_sets(number: int) -> packages.Package:
    def value_set(index: int) -> dict[str, object]:
        name, url = f"v{number}x{index}", f"https://example.org/ValueSet/{number}/{index}"
        return {"resourceType": "ValueSet", "id": name, "url": url, "version": "1", "name": name, "status": "active"}

    resources = {f"{index}.json": json.dumps(value_set(index)).encode() for index in range(RESOURCES_PER_PACKAGE)}
    return packages.with_files(f"bench.p{number}", "1.0.0", resources)


def fill(server: servers.Server, count: int) -> None:
    for number in range(count // RESOURCES_PER_PACKAGE):
        server.publish(_value_sets(number))


def search_by_url() -> Iterator[Row]:
    with servers.registry() as small, servers.registry() as large:
        fill(small, 100_000)
        peak = peak_megabytes(large.pid, partial(fill, large, 1_000_000))
        urls = [f"{server.url}/fhir/r4/ValueSet?url=https://example.org/ValueSet/7/7" for server in (small, large)]
        require(all(json.loads(fetch(url))["total"] == 1 for url in urls), "the value set is found")
        total = json.loads(fetch(f"{large.url}/fhir/r4/ValueSet?_summary=count"))["total"]
        require(total == 1_000_000, "a million resources are indexed")
        rates: list[float] = []
        measures = [partial(requests_per_second, url, 1) for url in urls]
        peak = max(peak, peak_megabytes(large.pid, lambda: rates.extend(medians(*measures))))
    few, many = (1e6 / rate for rate in rates)
    yield Row(
        "Search by url among 1,000,000 resources",
        f"{many:.0f} µs, and at most {peak:.0f} MB from empty on; among 100,000 {few:.0f} µs",
        f"{many / few:.2f} × the time",
        "at most 1.5 ×, under 300 MB",
        many / few <= 1.5 and peak < 300,
    )


def large_page() -> Iterator[Row]:
    def library(index: int) -> bytes:
        content = [{"data": base64.b64encode(random.Random(index).randbytes(9 * MEGABYTE // 4)).decode()}]
        return json.dumps({"resourceType": "Library", "id": str(index), "content": content}).encode()

    files = {f"{index}.json": library(index) for index in range(LARGE_LIBRARIES)}
    with servers.registry() as ours:
        fetch(
            f"{ours.url}/publish", "POST", packages.with_files("bench.large", "1.0.0", files).tarball, servers.AS_ADMIN
        )
        pages: list[bytes] = []
        peak = peak_megabytes(ours.pid, lambda: pages.append(fetch(f"{ours.url}/fhir/r4/Library?_count=1000")))
    require(len(json.loads(pages[0])["entry"]) == LARGE_LIBRARIES, "the page is whole")
    size = len(pages[0]) / MEGABYTE
    measured, ratio = f"{peak:.0f} MB for a page of {size:.0f} MB", f"{peak / size:.2f} × the page"
    yield Row("Memory for a page of 3 MB Libraries", measured, ratio, "less than the page", peak < size)
