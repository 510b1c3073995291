"""The packages that are measured with."""

import base64
import hashlib
import io
import json
import os
import random
import tarfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

TOOLS = Path(os.environ["BENCH_TOOLS"])
CORPUS = Path(os.environ.get("E2E_CORPUS", "../shared/corpus"))


@dataclass
class Package:
    manifest: dict[str, Any]
    tarball: bytes

    @property
    def name(self) -> str:
        return str(self.manifest["name"])

    @property
    def path(self) -> str:
        return f"/{self.name}/-/{self.name}-{self.manifest['version']}.tgz"

    def entry(self, base: str) -> dict[str, Any]:
        dist = {"shasum": hashlib.sha1(self.tarball).hexdigest(), "tarball": base + self.path}
        return {**self.manifest, "dist": dist}

    def envelope(self, base: str) -> bytes:
        """The body that `npm publish` sends."""
        version = self.manifest["version"]
        attachment = {"data": base64.b64encode(self.tarball).decode(), "length": len(self.tarball)}
        members = {
            "name": self.name,
            "dist-tags": {"latest": version},
            "versions": {version: self.entry(base)},
            "_attachments": {self.path.rsplit("/", 1)[1]: attachment},
        }
        return json.dumps(members).encode()


def generated(name: str, version: str, padding: int = 0, needs: dict[str, str] | None = None) -> Package:
    """A package with one resource, and that many bytes which do not compress."""
    resource = {"resourceType": "ValueSet", "id": "v", "url": f"https://example.org/{name}/v", "version": version}
    noise = random.Random(version).randbytes(padding)
    return with_files(
        name, version, {"ValueSet-v.json": json.dumps(resource).encode(), "other/padding.bin": noise}, needs
    )


def with_files(name: str, version: str, files: dict[str, bytes], needs: dict[str, str] | None = None) -> Package:
    manifest = {
        "name": name,
        "version": version,
        "description": "A guide that exists to be measured, with a description of the usual length.",
        "canonical": f"https://example.org/{name}",
        "fhirVersions": ["4.0.1"],
        "dependencies": needs or {},
    }
    output = io.BytesIO()
    with tarfile.open(fileobj=output, mode="w:gz", compresslevel=1) as archive:
        for path, content in {"package.json": json.dumps(manifest).encode(), **files}.items():
            header = tarfile.TarInfo(f"package/{path}")
            header.size = len(content)
            archive.addfile(header, io.BytesIO(content))
    return Package(manifest, output.getvalue())


R5_CORE_FILE = TOOLS / "hl7.fhir.r5.core-5.0.0.tgz"


def r5_core() -> Package:
    return Package({"name": "hl7.fhir.r5.core", "version": "5.0.0"}, R5_CORE_FILE.read_bytes())


def largest_resource(tarball: bytes) -> dict[str, Any]:
    with tarfile.open(fileobj=io.BytesIO(tarball)) as archive:
        member = max((one for one in archive if one.name.endswith(".json")), key=lambda one: one.size)
        return dict(json.load(archive.extractfile(member) or io.BytesIO()))


def corpus() -> list[bytes]:
    """Empty if there is none."""
    return [file.read_bytes() for file in sorted(CORPUS.glob("packages/*.tgz"))]
