//! Who is calling, and what they may do.
//!
//! `service.rs` defines [`Access`], and most other files add the methods for one topic to it.
//! `identify.rs` turns a request's credentials into a [`Caller`], and `permissions.rs` decides what
//! that caller may read and write.

mod admin_token;
mod audit;
mod audit_description;
mod caller;
mod claims;
mod credentials;
mod errors;
mod federation;
mod identify;
mod issuer;
mod key_set;
mod login;
mod npm_web_login;
mod oidc_login;
mod passwords;
mod permissions;
mod policy;
mod service;
mod sessions;
mod throttle;
mod token_fields;
mod tokens;
mod trusted_publishing;
mod user_fields;
mod users;

pub use admin_token::{create_admin_token, load_admin_token, load_or_create_admin_token};
pub use audit::{AuditEntry, AuditPage, AuditQuery};
pub use caller::Caller;
pub use credentials::Credentials;
pub use oidc_login::OidcLoginAttempt;
pub use permissions::PackagePermission;
pub use policy::AccessPolicy;
pub use service::Access;
pub use sessions::SESSION_LIFETIME;
pub use token_fields::{TokenFields, TokenView};
pub use user_fields::{UserFields, UserView};
