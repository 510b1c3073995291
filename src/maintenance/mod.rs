//! What an operator does while the registry serves: verifying, collecting garbage, backing up and
//! reading the metrics.

mod backup;
mod disk_usage;
mod gc;
mod job;
mod metrics;
mod service;
mod verify;

pub use job::JobEvent;
pub use service::Maintenance;
pub use verify::{VerifyMode, VerifyReport};
