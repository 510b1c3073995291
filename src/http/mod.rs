//! The HTTP edge. Handlers parse a request, call one service and render the result. No other
//! module knows actix-web.
//!
//! A request passes from `server` to `dispatch`, which looks it up in the table in `routes` and
//! gives it to a handler in `npm`, `fhir`, `web`, `api` or `feeds`.

mod api;
mod body;
mod call;
mod cookies;
mod credentials;
mod dispatch;
mod error_responses;
mod errors;
mod feeds;
mod fhir;
mod forwarding;
mod listeners;
mod npm;
mod query;
mod request_log;
mod respond;
mod router;
mod routes;
mod server;
mod services;
mod starting;
mod web;

pub use listeners::{Certificate, Listeners};
pub use server::serve;
pub use services::Services;
