//! Walks a gzipped tar within limits. Entry paths are only ever labels: nothing is extracted.

use std::io::{self, Read};
use std::ops::{ControlFlow, Range};

use tar::EntryType;

use super::gzip::Inflater;
use super::limits::{ArchiveLimit, ArchiveLimits};
use crate::error::{Error, Result};
use crate::text::{quote, shorten};

const MAX_PATH_BYTES: usize = 1024;

/// How much of an unusable path is kept, to name its entry in a report.
const MAX_REPORTED_PATH: usize = 256;

/// The most bytes in one GNU or pax extension header.
const MAX_EXTENSION_BYTES: u64 = 1024 * 1024;
const MAX_EXTENSIONS_PER_ENTRY: usize = 8;

/// The permissions of an entry whose own cannot be read.
const DEFAULT_MODE: u32 = 0o644;

// Where the fields `magic` and `version` lie in a tar header.
const MAGIC_FIELD: Range<usize> = 257..263;
const VERSION_FIELD: Range<usize> = 263..265;

/// An entry of an archive, other than a folder.
pub struct TarEntry<'a> {
    /// The path with forward slashes, and without `./`.
    pub path: String,
    pub size: u64,
    /// The Unix permissions.
    pub mode: u32,
    /// The bytes of a regular file, or the reason why this entry is not to be read.
    pub content: Result<&'a mut dyn Read, &'static str>,
}

/// Shows each entry to `visit`. Unless `visit` breaks off, the gzip checksum is checked as well.
pub fn walk(
    source: impl Read,
    limits: &impl ArchiveLimits,
    mut visit: impl FnMut(TarEntry<'_>) -> Result<ControlFlow<()>>,
) -> Result<()> {
    let mut archive = tar::Archive::new(Inflater::new(source)?);
    let mut entry_count = 0;
    let mut unpacked_size = 0_u64;
    let mut extensions = ExtensionHeaders::default();

    // The entries are read raw because under Simplifier's header magic the tar crate ignores long
    // names, and because it would read a long name of any size into memory.
    for raw in archive.entries().map_err(read_error)?.raw(true) {
        let mut raw = raw.map_err(read_error)?;
        let kind = raw.header().entry_type();
        let size = raw.size();
        unpacked_size = unpacked_size.saturating_add(size);

        if is_extension_header(kind) {
            extensions.read(kind, size, &mut raw)?;
            limits.check_amount(ArchiveLimit::UnpackedSize, unpacked_size)?;
            continue;
        }
        let raw_path = std::mem::take(&mut extensions).into_path(raw.header(), size)?;

        entry_count += 1;
        limits.check_amount(ArchiveLimit::EntryCount, entry_count)?;
        limits
            .check_amount(ArchiveLimit::FileSize, size)
            .map_err(|error| error.about(quote(&raw_path)))?;
        limits.check_amount(ArchiveLimit::UnpackedSize, unpacked_size)?;

        let is_folder = kind.is_dir() || (kind.is_file() && raw_path.ends_with('/'));
        if is_folder {
            continue;
        }

        let mode = raw.header().mode().unwrap_or(DEFAULT_MODE);
        let mut reader = TarEntryReader::new(&mut raw, size);
        let entry = match path_of_readable_file(kind, &raw_path) {
            Ok(path) => TarEntry {
                path,
                size,
                mode,
                content: Ok(&mut reader),
            },
            Err(reason) => TarEntry {
                path: shorten(&raw_path, MAX_REPORTED_PATH).into_owned(),
                size,
                mode,
                content: Err(reason),
            },
        };
        if visit(entry)?.is_break() {
            return Ok(());
        }
    }
    read_padding(archive.into_inner(), limits, unpacked_size)
}

/// Reads what follows the last entry, which brings the inflater to the gzip checksum. That padding
/// counts towards the unpacked size, so that it cannot keep the reader busy without end.
fn read_padding(rest: impl Read, limits: &impl ArchiveLimits, unpacked_size: u64) -> Result<()> {
    let allowance = limits
        .maximum(ArchiveLimit::UnpackedSize)
        .saturating_sub(unpacked_size)
        .saturating_add(MAX_EXTENSION_BYTES);
    let padding = io::copy(&mut rest.take(allowance), &mut io::sink()).map_err(read_error)?;
    if padding == allowance {
        return Err(limits.too_large(ArchiveLimit::UnpackedSize));
    }
    Ok(())
}

/// Returns the normalised path of a regular file inside the package, or else the reason why the
/// entry is not read.
fn path_of_readable_file(kind: EntryType, raw_path: &str) -> Result<String, &'static str> {
    if raw_path.len() > MAX_PATH_BYTES {
        return Err("its path is longer than 1024 bytes");
    }
    let segments: Vec<&str> = raw_path
        .split(['/', '\\'])
        .filter(|segment| !matches!(*segment, "" | "."))
        .collect();
    if raw_path.starts_with(['/', '\\']) || segments.contains(&"..") {
        return Err("its path is absolute or has \"..\", so it leads outside the package");
    }

    match kind {
        EntryType::Regular | EntryType::Continuous => Ok(segments.join("/")),
        EntryType::Symlink | EntryType::Link => Err("it is a link, and links are not followed"),
        _ => Err("it is not a regular file"),
    }
}

fn is_extension_header(kind: EntryType) -> bool {
    use EntryType::{GNULongLink, GNULongName, XGlobalHeader, XHeader};
    matches!(kind, GNULongName | GNULongLink | XHeader | XGlobalHeader)
}

/// What GNU and pax headers have said about the entry that follows them.
#[derive(Default)]
struct ExtensionHeaders {
    count: usize,
    path: Option<Vec<u8>>,
    size: Option<u64>,
}

impl ExtensionHeaders {
    /// Reads one more extension header, whose data has this size.
    fn read(&mut self, kind: EntryType, size: u64, entry: &mut impl Read) -> Result<()> {
        self.count += 1;
        if size > MAX_EXTENSION_BYTES || self.count > MAX_EXTENSIONS_PER_ENTRY {
            return Err(Error::invalid(
                "the archive has an oversized tar header; pack it again",
            ));
        }
        let mut data = Vec::new();
        TarEntryReader::new(entry, size).read_to_end(&mut data)?;

        if kind == EntryType::GNULongName {
            let before_nul = data.split(|byte| *byte == 0).next();
            self.path = before_nul.map(<[u8]>::to_vec);
        } else if kind == EntryType::XHeader {
            for record in tar::PaxExtensions::new(&data).flatten() {
                match record.key_bytes() {
                    b"path" => self.path = Some(record.value_bytes().to_vec()),
                    b"size" => self.size = record.value().ok().and_then(|size| size.parse().ok()),
                    _ => {}
                }
            }
        }
        Ok(())
    }

    /// Returns the path of the entry that these headers are about, given its own header and size.
    fn into_path(self, header: &tar::Header, size: u64) -> Result<String> {
        // Readers would disagree on where the next entry begins, and so on what the package holds.
        if self.size.is_some_and(|stated| stated != size) {
            return Err(Error::invalid(
                "the archive states two sizes for one file; pack it again",
            ));
        }
        let path = self.path.unwrap_or_else(|| path_in_header(header));
        Ok(String::from_utf8_lossy(&path).into_owned())
    }
}

/// Returns the path in an ordinary header. Simplifier writes a wrong `version` field, under which
/// the tar crate ignores the path's prefix, so that field is corrected first.
fn path_in_header(header: &tar::Header) -> Vec<u8> {
    let mut header = header.clone();
    if header.as_bytes()[MAGIC_FIELD] == *b"ustar\0" {
        header.as_mut_bytes()[VERSION_FIELD].copy_from_slice(b"00");
    }
    header.path_bytes().into_owned()
}

/// Reads an entry's bytes, and fails if they end early, which the tar crate lets pass.
struct TarEntryReader<R> {
    source: R,
    remaining: u64,
}

impl<R> TarEntryReader<R> {
    fn new(source: R, size: u64) -> Self {
        Self {
            source,
            remaining: size,
        }
    }
}

impl<R: Read> Read for TarEntryReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.source.read(buffer).map_err(read_error)?;
        if read == 0 && self.remaining > 0 && !buffer.is_empty() {
            return Err(read_error(io::ErrorKind::UnexpectedEof.into()).into());
        }
        self.remaining = self.remaining.saturating_sub(read as u64);
        Ok(read)
    }
}

/// Converts an error met while reading. It is reported as damage to the archive, unless it came
/// from the disk or the connection that the archive is read from.
fn read_error(error: io::Error) -> Error {
    let is_from_source =
        error.raw_os_error().is_some() || error.get_ref().is_some_and(|cause| cause.is::<Error>());
    if is_from_source {
        return error.into();
    }

    let message = error.to_string();
    if error.kind() == io::ErrorKind::UnexpectedEof || message.contains("unexpected EOF") {
        return Error::invalid("the archive is cut short (truncated); pack or download it again");
    }
    Error::invalid(format!(
        "the archive is damaged or is not a gzipped tar ({}); pack it again",
        quote(&message)
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_gets_forward_slashes_and_loses_its_empty_segments() {
        let path = path_of_readable_file(EntryType::Regular, "./package\\example//a.json");
        assert_eq!(path.unwrap(), "package/example/a.json");
    }

    #[test]
    fn links_and_paths_that_leave_the_package_are_not_read() {
        for path in ["/etc/a", "\\a", "package/../a", "package\\..\\a"] {
            let result = path_of_readable_file(EntryType::Regular, path);
            assert!(result.is_err(), "{path}");
        }
        assert!(path_of_readable_file(EntryType::Symlink, "package/a").is_err());
    }
}
