//! The product's own JSON API, which the commands call, and the probes for load balancers.

pub mod accounts;
pub mod maintenance;
pub mod packages;
pub mod probes;
pub mod server;
