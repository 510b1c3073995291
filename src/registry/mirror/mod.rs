//! Mirroring: copies packages from the uplinks, either some with their dependencies or every one.

mod dependencies;
mod history;
mod order;
mod run;
mod service;
mod steps;

pub use dependencies::DependencyFetcher;
pub use history::MirrorProgress;
pub use order::{MirrorEvent, MirrorOrder};
pub use service::Mirror;
pub use steps::MirrorServices;
