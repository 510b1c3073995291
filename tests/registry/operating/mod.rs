//! What an operator does with a running registry.

pub mod backups;
mod monitoring;
mod repairs;
mod settings;
