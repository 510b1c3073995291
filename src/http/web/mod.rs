//! The web pages. They are rendered on the server, and work without scripts.
//!
//! `browse` gathers what a page shows, and a handler here turns that into HTML. `page` puts the
//! frame around it, `site` knows every page's address, and `components` has the shared pieces.

pub mod account;
pub mod admin;
pub mod assets;
pub mod changes;
mod components;
pub mod failure;
mod forms;
mod frame;
mod graph;
mod graph_layout;
pub mod health;
pub mod home;
pub mod login;
pub mod npm_login;
pub mod overview;
pub mod package;
mod page;
pub mod resource;
mod resource_tables;
pub mod search;
pub mod sign_on;
mod site;
mod untrusted;
pub mod upload;
mod usage;
