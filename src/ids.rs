//! Random identifiers, for tokens, temporary files and UUIDs.

use crate::error::{Error, Result};

/// `N` bytes from the system's secure source, in hex.
pub fn random_hex<const N: usize>() -> Result<String> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).map_err(Error::internal)?;
    Ok(hex::encode(bytes))
}

/// A random UUID, of version 4.
pub fn random_uuid() -> Result<String> {
    Ok(uuid_of(&random_hex::<15>()?))
}

/// Lays out the first 30 of these hex digits as a version 4 UUID. There must be at least 30.
pub fn uuid_of(hex: &str) -> String {
    format!(
        "{}-{}-4{}-8{}-{}",
        &hex[..8],
        &hex[8..12],
        &hex[12..15],
        &hex[15..18],
        &hex[18..30]
    )
}
