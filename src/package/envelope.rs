//! Reads the JSON body in which npm clients publish a tarball. The body is read as a stream, base64
//! included, so that the tarball is never in memory.

use std::cell::Cell;
use std::io::{self, BufReader, Read, Write};
use std::str::FromStr;

use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use base64::read::DecoderReader;
use struson::reader::{JsonReader, JsonStreamReader, ReaderError, ReaderSettings, ValueType};

use super::digest::{ClaimedDigests, Digests};
use super::name::PackageName;
use super::package_id::PackageId;
use super::tag::DistTag;
use super::version::Version;
use crate::error::{Error, ErrorKind, Result};
use crate::text::quote;

/// The most that a body may hold beside its tarball, READMEs included.
const MAX_METADATA_BYTES: u64 = 16 * 1024 * 1024;
const MAX_JSON_DEPTH: u32 = 1024;
const BUFFER_BYTES: usize = 64 * 1024;

/// Standard base64, with or without its padding.
const BASE64: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

/// What a publish request says about its tarball. The tags are set once it is published, and the
/// rest is only checked against the tarball itself.
#[derive(Debug, Default)]
pub struct PublishClaims {
    /// Every package name that the request mentions.
    pub names: Vec<PackageName>,
    /// Every version that the request mentions.
    pub versions: Vec<Version>,
    pub tags: Vec<DistTag>,
    pub digests: Vec<ClaimedDigests>,
    /// The size of the tarball in bytes.
    pub length: Option<u64>,
}

impl PublishClaims {
    /// Fails if the request states a digest or a length that the tarball does not have.
    pub fn check_digests(&self, actual: &Digests) -> Result<()> {
        for claimed in &self.digests {
            claimed.check(actual)?;
        }
        if let Some(length) = self.length
            && length != actual.size
        {
            return Err(Error::invalid(format!(
                "the attachment's length is given as {length}, but it has {} bytes; send it again",
                actual.size
            )));
        }
        Ok(())
    }

    /// Fails if the request names another package or version than the tarball's `package.json`.
    pub fn check_identity(&self, actual: &PackageId) -> Result<()> {
        for name in &self.names {
            if *name != actual.name {
                return Err(identity_mismatch(&format!("package {name}"), actual));
            }
        }
        for version in &self.versions {
            if version.npm_spelling() != actual.version.npm_spelling() {
                return Err(identity_mismatch(&format!("version {version}"), actual));
            }
        }
        Ok(())
    }
}

fn identity_mismatch(claimed: &str, actual: &PackageId) -> Error {
    Error::invalid(format!(
        "the request names {claimed}, but the package.json in the tarball is that of {actual}; \
         make them agree (yarn takes the name and version from the folder that it runs in)"
    ))
}

/// Reads a publish body, and writes the tarball in it to `tarball`. It returns `None` for a body
/// without a tarball, such as `npm deprecate` sends.
pub fn read(body: impl Read, tarball: &mut impl Write) -> Result<Option<PublishClaims>> {
    let allowance = Cell::new(MAX_METADATA_BYTES);
    let source = MetadataLimiter {
        source: BufReader::with_capacity(BUFFER_BYTES, body),
        allowance: &allowance,
    };
    let settings = ReaderSettings {
        restrict_number_values: false,
        max_nesting_depth: Some(MAX_JSON_DEPTH),
        ..Default::default()
    };

    let mut parser = EnvelopeParser {
        json: JsonStreamReader::new_custom(source, settings),
        allowance: &allowance,
        tarball,
        has_tarball: false,
        claims: PublishClaims::default(),
    };
    parser.read_envelope()?;
    parser.json.consume_trailing_whitespace()?;
    Ok(parser.has_tarball.then_some(parser.claims))
}

/// Walks a publish body. Each method consumes exactly one JSON value.
struct EnvelopeParser<'a, J, W> {
    json: J,
    /// The allowance of the [`MetadataLimiter`] that `json` reads from.
    allowance: &'a Cell<u64>,
    tarball: &'a mut W,
    has_tarball: bool,
    claims: PublishClaims,
}

impl<J: JsonReader, W: Write> EnvelopeParser<'_, J, W> {
    fn read_envelope(&mut self) -> Result<()> {
        self.read_object(|parser, key| match key {
            "name" | "_id" => parser.read_name(),
            "dist-tags" => parser.read_tags(),
            "versions" => parser.read_object(Self::read_package_json),
            "_attachments" => parser.read_object(Self::read_attachment),
            _ => parser.skip_value(),
        })
    }

    fn read_name(&mut self) -> Result<()> {
        if let Some(name) = self.read_parsed()? {
            self.claims.names.push(name);
        }
        Ok(())
    }

    fn read_version(&mut self) -> Result<()> {
        if let Some(version) = self.read_parsed()? {
            self.claims.versions.push(version);
        }
        Ok(())
    }

    /// Reads `dist-tags`, which is an object from npm, and an array in the CRMI guide's example.
    fn read_tags(&mut self) -> Result<()> {
        match self.json.peek()? {
            ValueType::Object => self.read_tag_object(),
            ValueType::Array => self.read_tag_array(),
            _ => self.skip_value(),
        }
    }

    fn read_tag_object(&mut self) -> Result<()> {
        self.read_object(|parser, tag| {
            parser.claims.tags.push(tag.parse()?);
            parser.read_version()
        })
    }

    /// Reads an array of tags or of objects with tags. An item that is neither is ignored.
    fn read_tag_array(&mut self) -> Result<()> {
        self.json.begin_array()?;
        while self.json.has_next()? {
            if self.json.peek()? == ValueType::Object {
                self.read_tag_object()?;
            } else if let Some(text) = self.read_text()?
                && let Ok(tag) = text.parse()
            {
                self.claims.tags.push(tag);
            }
        }
        Ok(self.json.end_array()?)
    }

    /// Reads a member of `versions`, which is the client's copy of that version's `package.json`.
    fn read_package_json(&mut self, version: &str) -> Result<()> {
        self.claims.versions.push(version.parse()?);

        let mut digests = ClaimedDigests::default();
        self.read_object(|parser, key| match key {
            "name" => parser.read_name(),
            "version" => parser.read_version(),
            "dist" if parser.json.peek()? == ValueType::Object => parser.read_dist(&mut digests),
            _ => parser.skip_value(),
        })?;
        self.claims.digests.push(digests);
        Ok(())
    }

    fn read_dist(&mut self, digests: &mut ClaimedDigests) -> Result<()> {
        self.read_object(|parser, key| {
            match key {
                "shasum" => digests.shasum = parser.read_text()?,
                "integrity" => digests.integrity = parser.read_text()?,
                _ => parser.skip_value()?,
            }
            Ok(())
        })
    }

    fn read_attachment(&mut self, file_name: &str) -> Result<()> {
        // `npm publish --provenance` attaches a signature bundle, which is not kept.
        if file_name.ends_with(".sigstore") {
            return self.skip_value();
        }
        self.read_object(|parser, key| match key {
            "data" => parser.read_tarball(),
            "length" if parser.json.peek()? == ValueType::Number => {
                parser.claims.length = parser.json.next_number_as_str()?.parse().ok();
                Ok(())
            }
            _ => parser.skip_value(),
        })
    }

    /// Decodes the base64 of an attachment's `data` into the tarball.
    fn read_tarball(&mut self) -> Result<()> {
        if self.has_tarball {
            return Err(Error::invalid(
                "the request has more than one tarball; publish one version at a time",
            ));
        }
        self.has_tarball = true;

        // The tarball does not count towards the limit on metadata.
        let metadata_allowance = self.allowance.replace(u64::MAX);
        let encoded = WithoutWhitespace(self.json.next_string_reader()?);
        let mut decoded = DecoderReader::new(encoded, &BASE64);
        let mut buffer = vec![0; BUFFER_BYTES];
        loop {
            let read = decoded.read(&mut buffer).map_err(|error| {
                Error::invalid(format!(
                    "the attachment is cut short or not base64: {error}"
                ))
            })?;
            if read == 0 {
                break;
            }
            self.tarball.write_all(&buffer[..read])?;
        }
        self.allowance.set(metadata_allowance);
        Ok(())
    }

    /// Reads an object. `read_member` is given each key, and must consume that member's value.
    fn read_object(
        &mut self,
        mut read_member: impl FnMut(&mut Self, &str) -> Result<()>,
    ) -> Result<()> {
        self.json.begin_object()?;
        while self.json.has_next()? {
            let key = self.json.next_name_owned()?;
            read_member(self, &key)?;
        }
        Ok(self.json.end_object()?)
    }

    /// Reads a string, and skips any other value. Clients send `null` for what they do not know.
    fn read_text(&mut self) -> Result<Option<String>> {
        if self.json.peek()? != ValueType::String {
            self.skip_value()?;
            return Ok(None);
        }
        Ok(Some(self.json.next_string()?))
    }

    /// Like [`Self::read_text`], but a string must be a valid `T`.
    fn read_parsed<T: FromStr<Err = Error>>(&mut self) -> Result<Option<T>> {
        match self.read_text()? {
            Some(text) => Ok(Some(text.parse()?)),
            None => Ok(None),
        }
    }

    fn skip_value(&mut self) -> Result<()> {
        Ok(self.json.skip_value()?)
    }
}

/// An error in reading the body keeps its kind, and any other means that the JSON is wrong.
impl From<ReaderError> for Error {
    fn from(error: ReaderError) -> Self {
        match error {
            ReaderError::IoError { error, .. } if error.kind() != io::ErrorKind::InvalidData => {
                error.into()
            }
            error => Self::invalid(format!(
                "the body is not the JSON that `npm publish` sends ({}); \
                 send a raw tarball to POST /publish",
                quote(&error.to_string())
            )),
        }
    }
}

/// A reader that fails once its allowance is used up, so that no key or string can fill the memory.
struct MetadataLimiter<'a, R> {
    source: R,
    /// How many more bytes may be read.
    allowance: &'a Cell<u64>,
}

impl<R: Read> Read for MetadataLimiter<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.source.read(buffer)?;
        let Some(remaining) = self.allowance.get().checked_sub(read as u64) else {
            let message = "beside its tarball, the request holds more than the limit of 16 MB";
            return Err(Error::new(ErrorKind::TooLarge, message).into());
        };
        self.allowance.set(remaining);
        Ok(read)
    }
}

/// A reader that drops white space, such as the line breaks that the `base64` command adds.
struct WithoutWhitespace<R>(R);

impl<R: Read> Read for WithoutWhitespace<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let read = self.0.read(buffer)?;
            // Every byte of a tarball passes through this loop, so it has no branch: white space is
            // copied too, and then overwritten.
            let mut kept = 0;
            for index in 0..read {
                buffer[kept] = buffer[index];
                kept += usize::from(!buffer[index].is_ascii_whitespace());
            }
            // Returning 0 would mean the end, so a chunk of nothing but white space is read past.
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
        let envelope = json!({
            "_attachments": { "a.b-1.0.0.tgz": { "data": data } },
            "name": "a.b",
            "dist-tags": ["beta"],
        });
        envelope.to_string()
    }

    proptest! {
        #![proptest_config(crate::seeded_cases())]

        #[test]
        fn any_bytes_survive_wrapping_and_escaping(
            bytes in prop::collection::vec(any::<u8>(), 0..3000),
            width in 1_usize..90,
        ) {
            let encoded = BASE64.encode(&bytes);
            let lines = encoded.as_bytes().chunks(width).map(String::from_utf8_lossy);
            let wrapped = lines.collect::<Vec<_>>().join("\r\n");
            let escaped = body(&wrapped).replace('/', "\\/");

            let mut tarball = Vec::new();
            let claims = read(escaped.as_bytes(), &mut tarball).unwrap().unwrap();
            prop_assert_eq!(tarball, bytes);
            prop_assert_eq!(claims.tags, ["beta".parse().unwrap()]);
        }

        #[test]
        fn a_body_cut_anywhere_is_the_senders_fault(cut in 0_usize..80) {
            let error = read(&body("AAAABBBB").as_bytes()[..cut], &mut Vec::new()).unwrap_err();
            prop_assert_eq!(error.kind(), ErrorKind::Invalid);
        }
    }
}
