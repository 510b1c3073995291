"""Packaging and releasing artifacts, and the feed."""

import json
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import count
from typing import Any

from . import servers
from .measure import MANY_ROUNDS, MEGABYTE, Row, fetch, medians, peak_megabytes, requests_per_second, require, seconds
from .packages import CORPUS

Resource = dict[str, Any]

MEASURE = CORPUS / "artifacts/measures/CMS71FHIRSTKAnticoagAFFlutter.bundle.json"
OWNED = [{"url": "http://hl7.org/fhir/StructureDefinition/artifact-isOwned", "valueBoolean": True}]


def _post(server: servers.Server, path: str, body: bytes = b"") -> Resource:
    return dict(json.loads(fetch(f"{server.url}/fhir/r4{path}", "POST", body, servers.AS_ADMIN)))


def _store(server: servers.Server, resources: Sequence[Resource]) -> None:
    bundle = {"resourceType": "Bundle", "type": "collection", "entry": [{"resource": one} for one in resources]}
    _post(server, "", json.dumps(bundle).encode())
    # A search waits for the index, which would otherwise be timed with the next request.
    fetch(f"{server.url}/fhir/r4/Library?_count=0")


def _artifact(kind: str, name: str, status: str = "active", **members: object) -> Resource:
    url = f"https://example.org/{kind}/{name}"
    return {"resourceType": kind, "id": name, "url": url, "version": "1.0.0", "status": status, **members}


def _value_sets(prefix: str, total: int) -> list[Resource]:
    compose = {"include": [{"system": "http://loinc.org", "concept": [{"code": f"{n}-1"} for n in range(20)]}]}
    return [_artifact("ValueSet", f"{prefix}-{number}", compose=compose) for number in range(total)]


def _needs(resources: Sequence[Resource]) -> list[Resource]:
    return [{"type": "depends-on", "resource": resource["url"]} for resource in resources]


def large_measure() -> Iterator[Row]:
    if not MEASURE.exists():
        yield Row("`$package` of an 8 MB measure", "left out, since there is no corpus; set E2E_CORPUS", "")
        return
    with servers.registry() as ours:
        _post(ours, "", MEASURE.read_bytes())
        url = json.loads(fetch(f"{ours.url}/fhir/r4/Measure"))["entry"][0]["fullUrl"] + "/$package"
        bundle = fetch(url)
        require(len(json.loads(bundle)["entry"]) == 31, "the measure is packaged with all that it needs")
        with servers.nginx({"/bundle": bundle}) as nginx:
            rates = medians(*(partial(requests_per_second, address, 1) for address in (url, f"{nginx.url}/bundle")))
    own, ideal = (1000 / rate for rate in rates)
    work, measured = f"`$package` of a {len(bundle) / MEGABYTE:.0f} MB measure", f"{own:.1f} ms; nginx {ideal:.1f} ms"
    yield Row(work, measured, f"{own / ideal:.1f} × the time", "at most 10 ×", own / ideal <= 10)


def large_manifest() -> Iterator[Row]:
    peaks = []

    def first_package(total: int) -> float:
        """On a new server each time, so that nothing is remembered."""
        with servers.registry() as ours:
            needed, times = _value_sets("v", total), []
            _store(ours, [_artifact("Library", "manifest", relatedArtifact=_needs(needed)), *needed])
            url = f"{ours.url}/fhir/r4/Library/manifest/$package"
            peaks.append(peak_megabytes(ours.pid, lambda: times.append(seconds(partial(fetch, url)))))
            require(len(json.loads(fetch(url))["entry"]) == total + 1, "every dependency is packaged")
            return times[0]

    few, many = medians(partial(first_package, 1000), partial(first_package, 10_000), rounds=MANY_ROUNDS)
    yield Row(
        "`$package` of a manifest with 10,000 dependencies",
        f"{many * 1000:.0f} ms in {max(peaks):.0f} MB; with 1,000 {few * 1000:.0f} ms",
        f"{many / few:.1f} × the time",
        "at most 12 ×, under 300 MB",
        many / few <= 12 and max(peaks) < 300,
    )


def release() -> Iterator[Row]:
    rounds = count()

    def release_one(server: servers.Server, components: int) -> float:
        name = f"r{next(rounds)}"
        needed = _value_sets(name, 25 * components)
        parts = [
            _artifact("Library", f"{name}-part{n}", "draft", relatedArtifact=_needs(needed[n::components]))
            for n in range(components)
        ]
        owns = [{"type": "composed-of", "resource": part["url"], "extension": OWNED} for part in parts]
        _store(server, [_artifact("Library", name, "draft", relatedArtifact=owns), *parts, *needed])
        took = seconds(partial(_post, server, f"/Library/{name}/$release"))
        entries = json.loads(fetch(f"{server.url}/fhir/r4/Library/{name}"))["relatedArtifact"]
        require(sum("|" in entry["resource"] for entry in entries) == 27 * components, "every reference is pinned")
        return took

    with servers.registry() as ours:
        few, many = medians(partial(release_one, ours, 4), partial(release_one, ours, 40))
    yield Row(
        "`$release` of 40 components and 1,000 dependencies",
        f"{many * 1000:.0f} ms; a tenth of that {few * 1000:.0f} ms",
        f"{many / few:.1f} × the time",
        "at most 12 ×",
        many / few <= 12,
    )


def feed_page() -> Iterator[Row]:
    def fill(server: servers.Server, total: int) -> str:
        """Each entry of a batch is one record of the journal."""
        for first in range(0, total, 5000):
            libraries = [_artifact("Library", f"l{number}") for number in range(first, first + 5000)]
            entries = [{"resource": one, "request": {"method": "POST", "url": "Library"}} for one in libraries]
            _post(server, "", json.dumps({"resourceType": "Bundle", "type": "batch", "entry": entries}).encode())
        url = f"{server.url}/syndication/v1/feed.xml"
        require(f"/l{total - 1}|1.0.0".encode() in fetch(url), "the feed begins with the last record")
        fetch(f"{server.url}/fhir/r4/Library?_count=0")
        return url

    with servers.registry() as small, servers.registry() as large:
        urls = fill(small, 10_000), fill(large, 100_000)
        few, many = (1000 / rate for rate in medians(*(partial(requests_per_second, url, 1) for url in urls)))
    yield Row(
        "The feed's first page at 100,000 records",
        f"{many:.2f} ms; at 10,000 {few:.2f} ms",
        f"{many / few:.2f} × the time",
        "at most 1.5 ×",
        many / few <= 1.5,
    )
