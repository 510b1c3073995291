// Takes a FHIR base that has twelve value sets, and a token.
import assert from "node:assert/strict";
import { Client } from "fhir-kit-client";

const [baseUrl, bearerToken] = process.argv.slice(2);
const client = new Client({ baseUrl, bearerToken });

assert.equal((await client.capabilityStatement()).fhirVersion, "4.0.1");

const found = [];
let bundle = await client.search({ resourceType: "ValueSet", searchParams: { _count: 5, _sort: "url" } });
while (bundle) {
  found.push(...bundle.entry.map((entry) => entry.resource));
  bundle = await client.nextPage({ bundle });
}
assert.equal(new Set(found.map((resource) => resource.url)).size, 12);
assert.equal((await client.read({ resourceType: "ValueSet", id: found[0].id })).url, found[0].url);

const library = (version) => ({ resourceType: "Library", url: "https://example.org/a", version, status: "draft" });
const created = await client.create({ resourceType: "Library", body: library("1.0.0") });
const updated = await client.update({ resourceType: "Library", id: created.id, body: { ...created, status: "active" } });
assert.equal(updated.meta.versionId, "2");

const entry = ["1.0.0", "2.0.0"].map((version) => ({
  resource: library(version),
  request: { method: "POST", url: "Library", ifNoneExist: `url=https://example.org/a&version=${version}` },
}));
const response = await client.transaction({ body: { resourceType: "Bundle", type: "transaction", entry } });
assert.deepEqual(response.entry.map((each) => each.response.status), ["200 OK", "201 Created"]);
await assert.rejects(client.delete({ resourceType: "Library", id: created.id }), (error) => error.response.status === 409);
