//! The address of the PostgreSQL database in which several nodes keep their journal.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use percent_encoding::percent_decode_str;

use crate::error::{Error, Result};
use crate::text::serde_as_string;

const SCHEME: &str = "postgres://";

/// A PostgreSQL connection URL. It is shown, also by `Debug`, without its password or parameters.
#[derive(Clone)]
pub struct DatabaseUrl {
    /// The URL up to its question mark, with the password.
    without_query: String,
    /// The `key=value` pairs of the query that go to the client library, which is all but those
    /// about TLS.
    parameters: Vec<String>,
    pub ssl_mode: SslMode,
    /// The file that the parameter `sslrootcert` names.
    pub root_certificate: Option<PathBuf>,
}

/// The values of libpq's `sslmode`, from the weakest to the strictest.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum SslMode {
    Disable,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

impl DatabaseUrl {
    /// Returns the URL for the client library. It has the password, so it must never be shown.
    pub fn secret_text(&self) -> String {
        format!("{}?{}", self.without_query, self.parameters.join("&"))
    }

    /// Takes in one `key=value` pair of the query.
    fn add_parameter(&mut self, parameter: &str) -> Result<()> {
        let (key, encoded) = parameter.split_once('=').unwrap_or((parameter, ""));
        let value = percent_decode_str(encoded).decode_utf8_lossy();
        match key {
            "sslmode" => self.ssl_mode = parse_ssl_mode(&value)?,
            // As in libpq, trusting the system's roots makes sense only if the host is checked too.
            "sslrootcert" if value == "system" => self.ssl_mode = SslMode::VerifyFull,
            "sslrootcert" => self.root_certificate = Some(PathBuf::from(value.as_ref())),
            _ => self.parameters.push(parameter.to_owned()),
        }
        Ok(())
    }
}

fn parse_ssl_mode(text: &str) -> Result<SslMode> {
    match text {
        "disable" => Ok(SslMode::Disable),
        "allow" | "prefer" => Ok(SslMode::Prefer),
        "require" => Ok(SslMode::Require),
        "verify-ca" => Ok(SslMode::VerifyCa),
        "verify-full" => Ok(SslMode::VerifyFull),
        _ => Err(Error::invalid(
            "the database's sslmode must be disable, prefer, require, verify-ca or verify-full",
        )),
    }
}

/// The text is not parsed as a `url::Url`, since it may list several hosts. No error repeats it,
/// since it may hold a password.
impl FromStr for DatabaseUrl {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim();
        let (without_query, query) = text.split_once('?').unwrap_or((text, ""));
        let Some((scheme, address)) = without_query.split_once("://") else {
            return Err(malformed_url());
        };
        if !scheme.eq_ignore_ascii_case("postgres") && !scheme.eq_ignore_ascii_case("postgresql") {
            return Err(malformed_url());
        }

        // It must be clear where the password ends, or part of it would be shown. If the only @
        // comes after the question mark, that mark may be part of the password.
        let is_password_clear = match address.matches('@').count() {
            0 => !query.contains('@'),
            1 => true,
            _ => false,
        };
        if !is_password_clear {
            return Err(malformed_url());
        }

        let mut url = Self {
            without_query: format!("{SCHEME}{address}"),
            parameters: Vec::new(),
            ssl_mode: SslMode::Prefer,
            root_certificate: None,
        };
        for parameter in query.split('&') {
            if !parameter.is_empty() {
                url.add_parameter(parameter)?;
            }
        }
        Ok(url)
    }
}

fn malformed_url() -> Error {
    Error::invalid(
        "the database must be written like postgres://USER:PASSWORD@HOST/NAME, \
         with @ as %40 and ? as %3F",
    )
}

impl fmt::Display for DatabaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let address = self.without_query.trim_start_matches(SCHEME);
        if let Some((login, host_and_name)) = address.rsplit_once('@')
            && let Some((user, _password)) = login.split_once(':')
        {
            return write!(f, "{SCHEME}{user}:***@{host_and_name}");
        }
        f.write_str(&self.without_query)
    }
}

impl fmt::Debug for DatabaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

serde_as_string!(DatabaseUrl);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_password_goes_to_the_client_library_and_is_never_shown() {
        let text = "postgresql://ada:secret@db/registry?sslmode=require&connect_timeout=5";
        let url: DatabaseUrl = text.parse().unwrap();

        assert!(url.ssl_mode == SslMode::Require);
        assert_eq!(
            url.secret_text(),
            "postgres://ada:secret@db/registry?connect_timeout=5"
        );
        assert_eq!(url.to_string(), "postgres://ada:***@db/registry");
        assert_eq!(format!("{url:?}"), url.to_string());
    }

    #[test]
    fn a_password_whose_end_is_unclear_is_refused_without_being_repeated() {
        for text in ["postgres://ada:secret?x@db", "postgres://ada:secret@x@db"] {
            let error = text.parse::<DatabaseUrl>().unwrap_err();
            assert!(!error.to_string().contains("secret"));
        }
    }
}
