//! Drives the real binary over HTTP. Tests marked `#[ignore = "needs …"]` are run by `scripts/e2e`.

#![allow(clippy::unwrap_used, reason = "a panic is how a test fails")]

mod accounts;
mod audit;
mod authoring;
mod bad_input;
mod cache;
mod clients;
mod cluster;
mod copying;
mod corpus;
mod dependencies;
mod documents;
mod editing;
mod federation;
mod fhir_clients;
mod fhir_protocol;
mod fhir_search;
mod fhir_transactions;
mod fhir_writes;
mod importing;
mod java;
mod limits;
mod manuals;
mod mistakes;
mod networks;
mod npm_commands;
mod operating;
mod outages;
mod packaging;
mod privacy;
mod proxy;
mod publishing;
mod reliability;
mod resources;
mod search;
mod source;
mod startup;
mod support;
mod syndication;
mod terminology;
mod web;
