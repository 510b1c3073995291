//! Random names, and UUIDs.

use crate::error::{Error, Result};

/// `N` bytes from the system's secure source, in hex.
pub fn random_hex<const N: usize>() -> Result<String> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).map_err(Error::internal)?;
    Ok(hex::encode(bytes))
}

/// A version 4 UUID.
pub fn random_uuid() -> Result<String> {
    random_hex::<15>().map(|hex| uuid_of(&hex))
}

/// The first 30 of these hex digits, in the form of a version 4 UUID.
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
