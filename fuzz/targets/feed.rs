#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| fhir_registry::fuzzing::feed(bytes));
