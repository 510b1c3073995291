//! Turns the database's URL into the driver's settings.

use std::time::Duration;

use tokio_postgres::Config;
use tokio_postgres::config::{SslMode as DriverSslMode, TargetSessionAttrs};

use crate::config::{DatabaseUrl, SslMode};
use crate::error::{Error, Result, with_causes};

/// How long a connection may be idle before TCP begins to check that the server is still there.
const KEEPALIVE_IDLE: Duration = Duration::from_secs(30);

pub fn driver_config(url: &DatabaseUrl) -> Result<Config> {
    let mut config: Config = url
        .secret_text()
        .parse()
        .map_err(|error| Error::invalid(with_causes(&error)))?;

    if config.get_password().is_none()
        && let Ok(password) = std::env::var("PGPASSWORD")
    {
        config.password(password);
    }
    if config.get_application_name().is_none() {
        config.application_name("fhir-registry");
    }

    // A standby lags, and would let a node believe that it is up to date.
    config.target_session_attrs(TargetSessionAttrs::ReadWrite);
    config.keepalives_idle(KEEPALIVE_IDLE);
    // The driver only decides whether TLS is used. `tls.rs` checks the certificate.
    config.ssl_mode(match url.ssl_mode {
        SslMode::Disable => DriverSslMode::Disable,
        SslMode::Prefer => DriverSslMode::Prefer,
        SslMode::Require | SslMode::VerifyCa | SslMode::VerifyFull => DriverSslMode::Require,
    });
    Ok(config)
}
