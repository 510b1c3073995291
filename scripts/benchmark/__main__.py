import os
import sys
from collections.abc import Callable, Iterator

from . import cluster, mirroring, operations, publishing, repository, running, serving, terminology, web
from .measure import Row

GROUPS: dict[str, Callable[[], Iterator[Row]]] = {
    "serve": serving.downloads,
    "documents": serving.random_documents,
    "install": serving.npm_install,
    "credentials": serving.with_credentials,
    "publish": publishing.until_searchable,
    "publish-latency": publishing.downloads_beside,
    "publish-memory": publishing.memory,
    "crowd": mirroring.crowd,
    "cold": mirroring.cold_fetch,
    "mirror": mirroring.mirror_all,
    "read": repository.read_by_id,
    "search": repository.search_by_url,
    "page": repository.large_page,
    "codes": terminology.random_codes,
    "hierarchy": terminology.large_hierarchy,
    "measure": operations.large_measure,
    "manifest": operations.large_manifest,
    "release": operations.release,
    "feed": operations.feed_page,
    "page-size": web.page_sizes,
    "page-time": web.page_times,
    "cluster": cluster.warm_reads,
    "costs": cluster.costs,
    "idle": running.idle,
    "restart": running.restart,
    "soak": running.mixed_load,
}


def main(chosen: list[str]) -> None:
    if unknown := set(chosen) - set(GROUPS):
        sys.exit(f"unknown: {', '.join(unknown)}; choose from {', '.join(GROUPS)}")
    print(f"On {os.cpu_count()} cores, shared by the servers and the load.\n")
    print("| Work | Measured | Ratio | Target |\n| --- | --- | --- | --- |")
    for name in chosen or GROUPS:
        for row in GROUPS[name]():
            verdict = "" if row.is_met else " (missed)"
            print(f"| {row.work} | {row.measured} | {row.ratio} | {row.target}{verdict} |", flush=True)


main(sys.argv[1:])
