fn main() -> std::process::ExitCode {
    fhir_registry::run()
}
