//! A private npm registry, a caching mirror and a FHIR server for FHIR packages.
//!
//! The modules are layers, and imports point down this list only:
//!
//! - edge: `cli`, `http`
//! - services: `maintenance`, `browse`, `syndication`, `operations`, `terminology`, `repository`, `registry`,
//!   `access`, `uplink`
//! - store: `store`
//! - model: `package`, `fhir`, `config`
//!
//! `error`, `metrics`, `task` and `text` serve them all. The library exists for the binary, and its one public
//! function is [`run`].

mod access;
mod browse;
mod cli;
mod config;
mod error;
mod fhir;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod http;
mod maintenance;
mod metrics;
mod operations;
mod package;
mod registry;
mod repository;
mod store;
mod syndication;
mod task;
mod terminology;
mod text;
mod uplink;

pub use cli::run;

/// `N` bytes from the system's secure source, in hex.
fn random_hex<const N: usize>() -> error::Result<String> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).map_err(error::Error::internal)?;
    Ok(hex::encode(bytes))
}

/// A version 4 UUID.
fn random_uuid() -> error::Result<String> {
    random_hex::<15>().map(|hex| uuid_of(&hex))
}

/// The first 30 of these hex digits, in the form of a version 4 UUID.
fn uuid_of(hex: &str) -> String {
    format!("{}-{}-4{}-8{}-{}", &hex[..8], &hex[8..12], &hex[12..15], &hex[15..18], &hex[18..30])
}

/// Property tests draw the same cases on every run.
#[cfg(test)]
fn seeded_cases() -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { rng_seed: RngSeed::Fixed(4873), failure_persistence: None, ..Config::default() }
}
