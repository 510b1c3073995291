//! A record is stored as one line: a CRC-32 in hex, a space, and the JSON. The line is the same in
//! a file, in PostgreSQL and in a backup.

use crate::error::{Error, ErrorKind, Result};
use crate::store::record::Record;
use crate::store::wire;

/// Eight hex digits and a space.
const CHECKSUM_BYTES: usize = 9;

/// Occurs once in each line. Compact JSON has no space outside a string, and no bare quote inside
/// one.
const START_OF_JSON: &[u8] = b" {\"format\":";

pub fn encode(record: &Record) -> Result<Vec<u8>> {
    Ok(with_checksum(&wire::encode_record(record)?))
}

/// The line that holds this JSON.
pub fn with_checksum(json: &str) -> Vec<u8> {
    format!("{:08x} {json}\n", crc32fast::hash(json.as_bytes())).into_bytes()
}

/// Fails if the line is damaged, is not the one for `position`, or comes from a newer release.
pub fn decode(line: &[u8], position: u64) -> Result<Record> {
    let Some(json) = checked_json(line) else {
        return Err(damaged(position));
    };
    let record = wire::decode_record(json, position)?;
    if record.position != position {
        return Err(damaged(position));
    }
    Ok(record)
}

/// Fails if a newer release wrote the line. Damage is left for the caller to find.
pub fn refuse_newer(line: &[u8], position: u64) -> Result<()> {
    match decode(line, position) {
        Err(error) if wire::is_newer_record(&error) => Err(error),
        _ => Ok(()),
    }
}

/// Whether a line, or just its beginning, states a format and a kind that this release knows. This
/// is much quicker than [`refuse_newer`], which only the other lines need.
pub fn looks_readable(line: &[u8]) -> bool {
    line.get(CHECKSUM_BYTES..).is_some_and(wire::looks_readable)
}

/// The position that a line states, if it matches its checksum. This is much quicker than
/// [`decode`].
pub fn position_of(line: &[u8]) -> Option<u64> {
    wire::stated_position(checked_json(line)?)
}

/// Whether a bad line could be the one record that a crash tore. It cannot if it holds two
/// records, which run together where the end of a line is damaged.
pub fn may_be_torn(line: &[u8]) -> bool {
    memchr::memmem::find_iter(line, START_OF_JSON).count() <= 1
}

/// The line's JSON, if the line is whole and matches its checksum.
fn checked_json(line: &[u8]) -> Option<&[u8]> {
    let (checksum, json) = line.strip_suffix(b"\n")?.split_at_checked(CHECKSUM_BYTES)?;
    let expected = format!("{:08x} ", crc32fast::hash(json));
    (checksum == expected.as_bytes()).then_some(json)
}

fn damaged(position: u64) -> Error {
    Error::new(
        ErrorKind::Damaged,
        format!("the journal is damaged at record {position}; restore it from a backup"),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    const FIXTURE: &[u8] =
        include_bytes!("../../../tests/fixtures/format-1/storage/journal/00000000000000000001.log");

    fn fixture_lines() -> Vec<&'static [u8]> {
        FIXTURE.split_inclusive(|byte| *byte == b'\n').collect()
    }

    #[test]
    fn every_line_of_the_first_release_is_written_again_byte_for_byte() {
        let lines = fixture_lines();
        assert_eq!(lines.len(), 32);

        for (position, line) in (1..).zip(lines) {
            let record = decode(line, position).unwrap();
            assert_eq!(encode(&record).unwrap(), line, "record {position}");
            assert_eq!(position_of(line), Some(position));
            assert!(looks_readable(line));
        }
    }

    #[test]
    fn a_wrong_checksum_or_position_is_damage_and_not_a_newer_record() {
        let line = fixture_lines()[0];
        let altered = String::from_utf8_lossy(line).replace("cached", "signed");

        for (line, position) in [(line, 2), (altered.as_bytes(), 1)] {
            assert_eq!(
                decode(line, position).unwrap_err().kind(),
                ErrorKind::Damaged
            );
            assert!(refuse_newer(line, position).is_ok());
        }
    }
}
