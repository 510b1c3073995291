# A SUSHI project that builds on the package beside it. Publish that package, and then run:
#   FPL_REGISTRY=http://127.0.0.1:4873 sushi build examples
canonical: https://example.org/fhir/ward
fhirVersion: 5.0.0
FSHOnly: true
version: 0.1.0
status: draft
dependencies:
  "@example/fhir.base": 1.0.x
