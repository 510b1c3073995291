// Takes FHIR's JSON schema and a file with an array of resources, and fails unless each is valid.
import { readFileSync } from "node:fs";
import Ajv from "ajv";

const [schema, resources] = process.argv.slice(2).map((file) => JSON.parse(readFileSync(file, "utf8")));
// The schema names its id in the manner of an older draft than it declares.
delete schema.id;
delete schema.$schema;
const ajv = new Ajv({ strict: false, unicodeRegExp: false, inlineRefs: false, logger: false }).addSchema(schema, "fhir");

for (const resource of resources) {
  if (!ajv.validate(`fhir#/definitions/${resource.resourceType}`, resource)) {
    console.error(JSON.stringify(resource).slice(0, 400), ajv.errors.slice(-5));
    process.exitCode = 1;
  }
}
