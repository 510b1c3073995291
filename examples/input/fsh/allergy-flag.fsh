Profile: AllergyFlag
Parent: https://example.org/fhir/base/StructureDefinition/example-flag
Description: "A flag for an allergy, which names who raised it."
* author 1..1
