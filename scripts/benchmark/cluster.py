"""A node on PostgreSQL and S3, beside one on a folder."""

import json
import os
import subprocess
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from . import packages, servers
from .measure import MEGABYTE, Row, fetch, medians, requests_per_second, require, seconds
from .serving import VERSIONS

NOBODY = 65534


@contextmanager
def _back_ends() -> Iterator[dict[str, str]]:
    """Gives the variables of a node."""
    programs, port = max(Path("/usr/lib/postgresql").glob("*/bin")), servers.free_port()
    moto = [f"{packages.TOOLS}/python/bin/python", "-m", "moto.server", "-H", "127.0.0.1", "-p"]
    with tempfile.TemporaryDirectory() as folder, servers.running(lambda _, at: [*moto, str(at)], probe="/") as s3:

        def run(program: str, *arguments: str) -> None:
            user = NOBODY if os.geteuid() == 0 else None
            command = [f"{programs}/{program}", "-D", "data", *arguments]
            subprocess.run(command, cwd=folder, user=user, check=True, stdout=subprocess.DEVNULL)

        os.chmod(folder, 0o777)
        run("initdb", "-U", "registry", "-A", "trust", "--no-locale")
        run("pg_ctl", "start", "-l", "log", "-o", f"-p {port} -h 127.0.0.1 -k ''")
        fetch(f"{s3.url}/registry", "PUT")
        try:
            yield {
                "FHIR_REGISTRY_DATABASE": f"postgres://registry@127.0.0.1:{port}/postgres",
                "FHIR_REGISTRY_BLOBS": "s3://registry",
                "AWS_ENDPOINT_URL": s3.url,
                "AWS_ACCESS_KEY_ID": "bench",
                "AWS_SECRET_ACCESS_KEY": "bench",
            }
        finally:
            run("pg_ctl", "stop")


def warm_reads() -> Iterator[Row]:
    small = [packages.generated("bench.guide", f"1.0.{patch}", 100_000) for patch in range(VERSIONS)]
    with _back_ends() as shared, servers.registry(None, **shared) as node, servers.registry() as single:
        for server in (node, single):
            for package in small:
                server.publish(package)
            require(fetch(server.url + small[0].path) == small[0].tarball, "the tarball comes back whole")
            require(len(json.loads(fetch(f"{server.url}/bench.guide"))["versions"]) == VERSIONS, "all are listed")
        for work, path in [("Package document", "/bench.guide"), ("100 KB tarball", small[0].path)]:
            own, ideal = medians(*(partial(requests_per_second, server.url + path) for server in (node, single)))
            measured = f"{own:,.0f} requests/s; on a folder {ideal:,.0f}"
            yield Row(f"{work} from a node", measured, f"{own / ideal:.2f} × the rate", "0.5 ×", own / ideal >= 0.5)


def costs() -> Iterator[Row]:
    """What docs/scaling.md works its sizes out from."""

    def writes_per_second(server: servers.Server) -> float:
        def point(tag: int) -> None:
            for turn in range(50):
                url = f"{server.url}/-/package/bench.guide/dist-tags/t{tag}"
                fetch(url, "PUT", f'"1.0.{turn % 2}"'.encode(), servers.AS_ADMIN)

        with ThreadPoolExecutor(8) as pool:
            return 400 / seconds(lambda: list(pool.map(point, range(8))))

    if not (tarballs := packages.corpus()):
        yield Row("The costs of the corpus", "left out, since there is no corpus; set E2E_CORPUS", "")
        return
    with _back_ends() as shared, servers.registry(None, **shared) as node, servers.registry() as single:
        for tarball in tarballs:
            node.post(tarball)
            single.post(tarball)
        parts = ["blobs", "packs", "index", "catalog", "journal"]
        sizes = {part: single.metric(f'storage_bytes{{part="{part}"}}') / MEGABYTE for part in parts}
        measured = ", ".join(f"{part} {size:.2f} MB" for part, size in sizes.items())
        derived = sum(sizes[part] for part in ["packs", "index", "catalog"]) / sizes["blobs"]
        yield Row(f"Disk for the corpus's {len(tarballs)} packages", measured, f"derived: {derived:.2f} × the blobs")

        with servers.registry(None, **shared) as new:
            require(new.metric("journal_position") == len(tarballs), "it has every record")
            yield Row("A new node with the corpus, until ready", f"{new.seconds_to_start:.1f} s", "")

        for server in (node, single):
            for version in ("1.0.0", "1.0.1"):
                server.publish(packages.generated("bench.guide", version))
        own, ideal = medians(partial(writes_per_second, node), partial(writes_per_second, single))
        yield Row(
            "Small writes to a node", f"{own:,.0f} a second; on a folder {ideal:,.0f}", f"{own / ideal:.2f} × the rate"
        )
