//! A private npm registry, a caching mirror and a FHIR server for FHIR packages.
//!
//! The modules are layers, and imports point down this list only:
//!
//! - edge: `cli`, `http`
//! - services: `maintenance`, `browse`, `syndication`, `operations`, `terminology`, `repository`,
//!   `registry`, `access`, `uplink`
//! - store: `store`
//! - model: `package`, `fhir`, `config`
//!
//! `task`, `cache`, `metrics`, `ids`, `text` and `error` serve them all. The library exists for the
//! binary, and its one public function is [`run`].

mod access;
mod browse;
mod cache;
mod cli;
mod config;
mod error;
mod fhir;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod http;
mod ids;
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

/// The settings for property tests, with a fixed seed so that every run draws the same cases.
#[cfg(test)]
fn seeded_cases() -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config {
        rng_seed: RngSeed::Fixed(4873),
        failure_persistence: None,
        ..Config::default()
    }
}
