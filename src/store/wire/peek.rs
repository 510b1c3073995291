//! Reads a record's format, position and kind from the beginning of its JSON, without parsing it.
//!
//! That is much quicker than decoding, and works on records that this release cannot decode. It
//! relies on compact JSON with the members in their usual order, and gives `None` otherwise. No
//! string can imitate a member's name, since the quotes inside a string are escaped.

use std::borrow::Cow;
use std::str::FromStr;

pub fn stated_format(json: &[u8]) -> Option<u32> {
    leading_number(json.strip_prefix(br#"{"format":"#)?)
}

pub fn stated_position(json: &[u8]) -> Option<u64> {
    leading_number(after(json, br#""position":"#)?)
}

/// The name of the change, as in `published`. For a change of an account it is both names, as in
/// `account.user_added`.
pub fn stated_kind(json: &[u8]) -> Option<Cow<'_, str>> {
    let change = after(json, br#""change":"#)?;
    match change.strip_prefix(br#"{"account":"#) {
        Some(inner) => Some(format!("account.{}", variant_name(inner)?).into()),
        None => Some(variant_name(change)?.into()),
    }
}

/// Serde writes a variant as `{"name":…}`, or as `"name"` if it has no data.
fn variant_name(json: &[u8]) -> Option<&str> {
    let quoted = json.strip_prefix(b"{").unwrap_or(json);
    let name = quoted.strip_prefix(b"\"")?;
    let end = memchr::memchr(b'"', name)?;
    std::str::from_utf8(&name[..end]).ok()
}

/// What follows the first occurrence of `marker`.
fn after<'a>(json: &'a [u8], marker: &[u8]) -> Option<&'a [u8]> {
    let start = memchr::memmem::find(json, marker)?;
    Some(&json[start + marker.len()..])
}

fn leading_number<T: FromStr>(json: &[u8]) -> Option<T> {
    let digits = json.split(|byte| !byte.is_ascii_digit()).next()?;
    std::str::from_utf8(digits).ok()?.parse().ok()
}
