//! A record is one line: a CRC-32 in hex, a space, and JSON. It is the same in a file, in PostgreSQL and in a backup.

use crate::error::{Error, Kind, Result};
use crate::store::record::Record;

/// The version of the records, and of the layout of the journal and the blobs.
pub const FORMAT: u32 = 1;
/// Stands once in each record. Compact JSON has no space outside a string, and no bare quote inside one.
const RECORD_MARK: &[u8] = b" {\"format\":";

pub fn encode(record: &Record) -> Result<Vec<u8>> {
    let json = serde_json::to_string(record).map_err(Error::internal)?;
    Ok(format!("{:08x} {json}\n", crc32fast::hash(json.as_bytes())).into_bytes())
}

pub fn decode(line: &[u8], position: u64) -> Result<Record> {
    let damaged = || {
        Error::new(
            Kind::Damaged,
            format!("the journal is damaged at record {position}; restore it from a backup"),
        )
    };
    let newer = |how: &dyn std::fmt::Display| {
        Error::invalid(format!(
            "journal record {position} was written by a newer fhir-registry ({how}); upgrade this one"
        ))
    };
    let record: Record = serde_json::from_slice(checked_json(line).ok_or_else(damaged)?)
        .map_err(|error| newer(&error))?;
    if record.format > FORMAT {
        return Err(newer(&format_args!("it has format {}", record.format)));
    }
    if record.position == position {
        Ok(record)
    } else {
        Err(damaged())
    }
}

/// The position of a line that matches its checksum. This is much quicker than [`decode`].
pub fn position_of(line: &[u8]) -> Option<u64> {
    const KEY: &[u8] = b"\"position\":";
    let json = checked_json(line)?;
    let rest = &json[memchr::memmem::find(json, KEY)? + KEY.len()..];
    std::str::from_utf8(rest.split(|byte| !byte.is_ascii_digit()).next()?)
        .ok()?
        .parse()
        .ok()
}

/// A crash tears one record. Where a line's end is damaged, two records run together.
pub fn may_be_torn(line: &[u8]) -> bool {
    memchr::memmem::find_iter(line, RECORD_MARK).count() <= 1
}

fn checked_json(line: &[u8]) -> Option<&[u8]> {
    let (checksum, json) = line.strip_suffix(b"\n")?.split_at_checked(9)?;
    (checksum == format!("{:08x} ", crc32fast::hash(json)).as_bytes()).then_some(json)
}
