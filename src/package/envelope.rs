//! The JSON body in which npm clients send a tarball. It is read as a stream, base64 included.

use std::cell::Cell;
use std::io::{self, BufReader, Read, Write};

use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use struson::reader::{JsonReader, JsonStreamReader, ReaderError, ReaderSettings, ValueType};

use super::{ClaimedDigests, Digests, PackageId, PackageName, Tag, Version};
use crate::error::{Error, Kind, Result};

/// The most that a body may hold beside its tarball, READMEs included.
const MAX_METADATA_BYTES: u64 = 16 * 1024 * 1024;

const BASE64: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

/// What a request says of its tarball. None of it is stored: it is only held against the tarball.
#[derive(Debug, Default)]
pub struct Claims {
    pub names: Vec<PackageName>,
    pub versions: Vec<Version>,
    pub tags: Vec<Tag>,
    pub digests: Vec<ClaimedDigests>,
    pub length: Option<u64>,
}

impl Claims {
    pub fn check_digests(&self, actual: &Digests) -> Result<()> {
        self.digests
            .iter()
            .try_for_each(|claimed| claimed.check(actual))?;
        match self.length {
            Some(length) if length != actual.size => Err(Error::invalid(format!(
                "the attachment's length is given as {length}, but it has {} bytes; send it again",
                actual.size
            ))),
            _ => Ok(()),
        }
    }

    pub fn check_identity(&self, actual: &PackageId) -> Result<()> {
        let other_name = self
            .names
            .iter()
            .find(|name| **name != actual.name)
            .map(|name| format!("package {name}"));
        let is_other = |version: &&Version| version.npm_spelling() != actual.version.npm_spelling();
        let other_version = || {
            self.versions
                .iter()
                .find(is_other)
                .map(|version| format!("version {version}"))
        };
        match other_name.or_else(other_version) {
            Some(other) => Err(Error::invalid(format!(
                "the request names {other}, but the package.json in the tarball is that of {actual}; make them \
                 agree (yarn takes the name and version from the folder that it runs in)"
            ))),
            None => Ok(()),
        }
    }
}

/// Reads a publish body, and writes the tarball in it to `tarball`. `None` means that it has none.
pub fn read(body: impl Read, tarball: &mut impl Write) -> Result<Option<Claims>> {
    let room = Cell::new(MAX_METADATA_BYTES);
    let source = Rationed {
        source: BufReader::with_capacity(64 * 1024, body),
        room: &room,
    };
    let settings = ReaderSettings {
        restrict_number_values: false,
        max_nesting_depth: Some(1024),
        ..Default::default()
    };
    let mut parser = Parser {
        json: JsonStreamReader::new_custom(source, settings),
        room: &room,
        has_tarball: false,
    };
    let mut claims = Claims::default();
    parser.members(|parser, key| match key.as_str() {
        "name" | "_id" => parser.claim(&mut claims.names),
        "dist-tags" => parser.tags(&mut claims),
        "versions" => parser.members(|parser, version| parser.version(&version, &mut claims)),
        "_attachments" => {
            parser.members(|parser, file| parser.attachment(&file, &mut claims, tarball))
        }
        _ => parser.skip(),
    })?;
    parser.json.consume_trailing_whitespace()?;
    Ok(parser.has_tarball.then_some(claims))
}

struct Parser<'a, J> {
    json: J,
    room: &'a Cell<u64>,
    has_tarball: bool,
}

impl<J: JsonReader> Parser<'_, J> {
    fn members(&mut self, mut read: impl FnMut(&mut Self, String) -> Result<()>) -> Result<()> {
        self.json.begin_object()?;
        while self.json.has_next()? {
            let key = self.json.next_name_owned()?;
            read(self, key)?;
        }
        Ok(self.json.end_object()?)
    }

    fn skip(&mut self) -> Result<()> {
        Ok(self.json.skip_value()?)
    }

    /// The next value if it is text. Clients send `null` for what they do not know.
    fn text(&mut self) -> Result<Option<String>> {
        if self.json.peek()? == ValueType::String {
            Ok(Some(self.json.next_string()?))
        } else {
            self.skip().map(|()| None)
        }
    }

    fn claim<T: std::str::FromStr<Err = Error>>(&mut self, claims: &mut Vec<T>) -> Result<()> {
        claims.extend(self.text()?.map(|text| text.parse()).transpose()?);
        Ok(())
    }

    /// An object from npm, and an array in the CRMI guide's example.
    fn tags(&mut self, claims: &mut Claims) -> Result<()> {
        match self.json.peek()? {
            ValueType::Object => self.members(|parser, tag| {
                claims.tags.push(tag.parse()?);
                parser.claim(&mut claims.versions)
            }),
            ValueType::Array => {
                self.json.begin_array()?;
                while self.json.has_next()? {
                    match self.json.peek()? {
                        ValueType::Object => self.tags(claims)?,
                        _ => claims
                            .tags
                            .extend(self.text()?.and_then(|tag| tag.parse().ok())),
                    }
                }
                Ok(self.json.end_array()?)
            }
            _ => self.skip(),
        }
    }

    fn version(&mut self, key: &str, claims: &mut Claims) -> Result<()> {
        claims.versions.push(key.parse()?);
        let mut digests = ClaimedDigests::default();
        self.members(|parser, key| match key.as_str() {
            "name" => parser.claim(&mut claims.names),
            "version" => parser.claim(&mut claims.versions),
            "dist" if parser.json.peek()? == ValueType::Object => {
                parser.members(|parser, key| match key.as_str() {
                    "shasum" => parser.text().map(|text| digests.shasum = text),
                    "integrity" => parser.text().map(|text| digests.integrity = text),
                    _ => parser.skip(),
                })
            }
            _ => parser.skip(),
        })?;
        claims.digests.push(digests);
        Ok(())
    }

    fn attachment(
        &mut self,
        file: &str,
        claims: &mut Claims,
        tarball: &mut impl Write,
    ) -> Result<()> {
        // `npm publish --provenance` attaches a signature bundle, which is not kept.
        if file.ends_with(".sigstore") {
            return self.skip();
        }
        self.members(|parser, key| match key.as_str() {
            "data" => parser.data(tarball),
            "length" if parser.json.peek()? == ValueType::Number => {
                claims.length = parser.json.next_number_as_str()?.parse().ok();
                Ok(())
            }
            _ => parser.skip(),
        })
    }

    fn data(&mut self, tarball: &mut impl Write) -> Result<()> {
        if std::mem::replace(&mut self.has_tarball, true) {
            return Err(Error::invalid(
                "the request has more than one tarball; publish one version at a time",
            ));
        }
        let room = self.room.replace(u64::MAX);
        let mut decoded = base64::read::DecoderReader::new(
            WithoutWhitespace(self.json.next_string_reader()?),
            &BASE64,
        );
        let mut buffer = vec![0; 64 * 1024];
        loop {
            match decoded.read(&mut buffer) {
                Ok(0) => break,
                Ok(read) => tarball.write_all(&buffer[..read])?,
                Err(error) => {
                    return Err(Error::invalid(format!(
                        "the attachment is cut short or not base64: {error}"
                    )));
                }
            }
        }
        self.room.set(room);
        Ok(())
    }
}

impl From<ReaderError> for Error {
    fn from(error: ReaderError) -> Self {
        match error {
            ReaderError::IoError { error, .. } if error.kind() != io::ErrorKind::InvalidData => {
                error.into()
            }
            error => Self::invalid(format!(
                "the body is not the JSON that `npm publish` sends ({}); send a raw tarball to POST /publish",
                crate::text::quote(&error.to_string())
            )),
        }
    }
}

/// Fails once `room` bytes have been read, so that no name or text can fill the memory.
struct Rationed<'a, R> {
    source: R,
    room: &'a Cell<u64>,
}

impl<R: Read> Read for Rationed<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.source.read(buffer)?;
        let room = self.room.get().checked_sub(read as u64).ok_or_else(|| {
            Error::new(
                Kind::TooLarge,
                "beside its tarball, the request holds more than the limit of 16 MB",
            )
        })?;
        self.room.set(room);
        Ok(read)
    }
}

/// Drops the line breaks that the `base64` command adds.
struct WithoutWhitespace<R>(R);

impl<R: Read> Read for WithoutWhitespace<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let read = self.0.read(buffer)?;
            let mut kept = 0;
            for at in 0..read {
                buffer[kept] = buffer[at];
                kept += usize::from(!buffer[at].is_ascii_whitespace());
            }
            if kept > 0 || read == 0 {
                return Ok(kept);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use base64::Engine;
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    fn body(data: &str) -> String {
        json!({"_attachments": {"a.b-1.0.0.tgz": {"data": data}}, "name": "a.b", "dist-tags": ["beta"]}).to_string()
    }

    proptest! {
        #![proptest_config(crate::seeded_cases())]

        #[test]
        fn any_bytes_survive_wrapping_and_escaping(bytes in prop::collection::vec(any::<u8>(), 0..3000), width in 1_usize..90) {
            let encoded = BASE64.encode(&bytes);
            let lines: Vec<_> = encoded.as_bytes().chunks(width).map(String::from_utf8_lossy).collect();
            let mut tarball = Vec::new();
            let claims = read(body(&lines.join("\r\n")).replace('/', "\\/").as_bytes(), &mut tarball).unwrap().unwrap();
            prop_assert_eq!(tarball, bytes);
            prop_assert_eq!(claims.tags, ["beta".parse().unwrap()]);
        }

        #[test]
        fn a_body_cut_anywhere_is_the_senders_fault(cut in 0_usize..80) {
            let error = read(&body("AAAABBBB").as_bytes()[..cut], &mut Vec::new()).unwrap_err();
            prop_assert_eq!(error.kind(), Kind::Invalid);
        }
    }
}
