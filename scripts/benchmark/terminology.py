"""Validating and looking up codes, each time another, so that no cache of responses could help."""

import json
import random
import tempfile
from collections.abc import Iterator
from functools import partial
from typing import Any

from . import packages, servers
from .measure import Row, fetch, medians, peak_megabytes, requests_per_second, require

SYSTEM = "https://example.org/CodeSystem/large"
VALUE_SET = "https://example.org/ValueSet/branch"
VALIDATE = f"/fhir/r4/ValueSet/$validate-code?url={VALUE_SET}&system={SYSTEM}&code=c"
LOOKUP = f"/fhir/r4/CodeSystem/$lookup?system={SYSTEM}&code=c"
PARENTS = 3


def _parents(count: int) -> list[set[int]]:
    choose = random.Random(count).randrange
    return [{choose(index) for _ in range(PARENTS if index else 0)} for index in range(count)]


def _branch(parents: list[set[int]]) -> set[int]:
    """A concept and its descendants, which are between a fifth and four fifths of all."""
    root = len(parents) // 50
    while True:
        branch = {root}
        branch.update(index for index in range(root, len(parents)) if parents[index] & branch)
        if 0.2 < len(branch) / len(parents) < 0.8:
            return branch
        root += 1


def _load(server: servers.Server, count: int) -> None:
    """Publishes a code system and a value set of one branch, and checks some answers against our own closure."""
    parents = _parents(count)
    branch = _branch(parents)

    def concept(index: int) -> dict[str, Any]:
        links = [{"code": "parent", "valueCode": f"c{parent}"} for parent in parents[index]]
        return {"code": f"c{index}", "display": f"Concept number {index}", **({"property": links} if links else {})}

    system = {"resourceType": "CodeSystem", "url": SYSTEM, "status": "active", "content": "complete"}
    rule = {"system": SYSTEM, "filter": [{"property": "concept", "op": "is-a", "value": f"c{min(branch)}"}]}
    resources = {
        "system.json": {**system, "caseSensitive": True, "concept": [concept(index) for index in range(count)]},
        "set.json": {"resourceType": "ValueSet", "url": VALUE_SET, "status": "active", "compose": {"include": [rule]}},
    }
    files = {name: json.dumps(resource).encode() for name, resource in resources.items()}
    fetch(f"{server.url}/publish", "POST", packages.with_files("bench.codes", "1.0.0", files).tarball, servers.AS_ADMIN)

    for index in range(0, count, count // 200):
        answers = [json.loads(fetch(f"{server.url}{path}{index}"))["parameter"] for path in (VALIDATE, LOOKUP)]
        require(answers[0][0]["valueBoolean"] == (index in branch), "membership is told rightly")
        require({"name": "display", "valueString": f"Concept number {index}"} in answers[1], "the display is right")


def _rate(url: str, path: str, count: int) -> float:
    """Each request has `path`, and then a random number below `count`."""
    with tempfile.NamedTemporaryFile("w", suffix=".lua") as script:
        script.write(f'request = function() return wrk.format(nil, "{path}" .. math.random(0, {count - 1})) end')
        script.flush()
        return requests_per_second(url, script=script.name)


def random_codes() -> Iterator[Row]:
    count = 50_000
    with servers.registry() as ours:
        _load(ours, count)
        with servers.nginx({"/small": fetch(f"{ours.url}{LOOKUP}1000")}) as nginx:
            validate, lookup, ideal = medians(
                partial(_rate, ours.url, VALIDATE, count),
                partial(_rate, ours.url, LOOKUP, count),
                partial(_rate, nginx.url, "/small?", count),
            )
    for name, own in (("$validate-code", validate), ("$lookup", lookup)):
        measured, ratio = f"{own:,.0f} requests/s; nginx {ideal:,.0f}", own / ideal
        yield Row(f"`{name}` over random codes", measured, f"{ratio:.2f} × nginx", "0.3 ×", ratio >= 0.3)


def large_hierarchy() -> Iterator[Row]:
    with servers.registry() as small, servers.registry() as large:
        _load(small, 50_000)
        peak = peak_megabytes(large.pid, partial(_load, large, 500_000))
        measures = [partial(_rate, small.url, VALIDATE, 50_000), partial(_rate, large.url, VALIDATE, 500_000)]
        rates: list[float] = []
        peak = max(peak, peak_megabytes(large.pid, lambda: rates.extend(medians(*measures))))
    few, many = (1e6 / rate for rate in rates)
    yield Row(
        "`is-a` validation among 500,000 concepts",
        f"{many:.0f} µs, and at most {peak:.0f} MB from empty on; among 50,000 {few:.0f} µs",
        f"{many / few:.2f} × the time",
        "at most 2 ×, under 500 MB",
        many / few <= 2 and peak < 500,
    )
