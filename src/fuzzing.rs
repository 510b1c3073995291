//! The functions that the targets in `fuzz/` call. Each takes any bytes. It may refuse them, but
//! must not panic, hang or fill the memory.

#![allow(clippy::unwrap_used, reason = "a panic is how a finding is reported")]

use std::collections::BTreeMap;
use std::io::Write;

use crate::config::Limits;
use crate::fhir::search::{SearchParameter, TermCondition};
use crate::package::{Dependency, Version, VersionSelector, contents, envelope};
use crate::store::{SearchCursor, SortKey};

/// Reads the bytes in three ways: as a tarball, as a tar to be gzipped, and as the package.json and
/// one resource of a valid archive, with a zero byte between the two.
pub fn archive(bytes: &[u8]) {
    let mut tar = tar::Builder::new(Vec::new());
    let (manifest, resource) = bytes.split_at(memchr::memchr(0, bytes).unwrap_or(bytes.len()));
    for (path, content) in [
        ("package/package.json", manifest),
        ("package/a.json", resource.get(1..).unwrap_or_default()),
    ] {
        let mut header = tar::Header::new_ustar();
        header.set_size(content.len() as u64);
        tar.append_data(&mut header, path, content).unwrap();
    }
    for tarball in [bytes, &gzip(bytes), &gzip(&tar.into_inner().unwrap())] {
        contents::read_all(tarball, &Limits::default(), &std::env::temp_dir(), |_| {
            Ok(())
        })
        .ok();
        contents::read_package_json(tarball, &Limits::default()).ok();
    }
}

/// Reads the bytes as the JSON body of `npm publish`.
pub fn publish_body(bytes: &[u8]) {
    let mut tarball = Vec::new();
    envelope::read(bytes, &mut tarball).ok();
    assert!(tarball.len() <= bytes.len());
}

/// Reads the bytes as a journal segment, as they are and with a valid checksum on each line.
pub fn journal(bytes: &[u8]) {
    let mut checked = Vec::new();
    for line in bytes.split(|byte| *byte == b'\n') {
        if !line.is_empty() {
            write!(checked, "{:08x} ", crc32fast::hash(line)).unwrap();
            checked.extend_from_slice(line);
            checked.push(b'\n');
        }
    }
    for segment in [bytes, &checked] {
        let records = crate::store::replay_segment(segment).unwrap_or_default();
        assert!(records as usize <= memchr::memchr_iter(b'\n', segment).count());
    }
}

/// Reads a version from each line. Their order must be total, and each must survive being printed.
pub fn versions(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let mut versions: Vec<Version> = text
        .lines()
        .take(8)
        .filter_map(|line| line.parse().ok())
        .collect();
    versions.sort();
    for (index, version) in versions.iter().enumerate() {
        assert_eq!(&version.as_str().parse::<Version>().unwrap(), version);
        for later in &versions[index..] {
            assert!(version <= later);
            assert_eq!(version.cmp(later), later.cmp(version).reverse());
        }
        for other in &versions {
            assert_eq!(version.cmp(other).is_eq(), version == other);
        }
    }
    for line in text.lines().take(8) {
        let selector = VersionSelector::new(line);
        selector.find_exact(versions.iter());
        selector.find_floating(versions.iter(), &BTreeMap::new());
        line.parse::<Dependency>().ok();
    }
}

/// Reads the bytes as a query string, and each value as every kind of search parameter.
pub fn search_parameters(bytes: &[u8]) {
    for (name, value) in url::form_urlencoded::parse(bytes).take(4) {
        let modifier = name.split_once(':').map(|(_, modifier)| modifier);
        for parameter in SearchParameter::all_for(Some("ValueSet")) {
            parameter
                .condition(modifier, &value, |value| {
                    Ok(TermCondition::equals(&[value]))
                })
                .ok();
        }
        crate::fhir::ResourceSubset::Whole
            .read_parameter(&name, &value)
            .ok();
        value.parse::<SortKey>().ok();
        value.parse::<SearchCursor>().ok();
    }
}

/// Reads the bytes as a page of an Atom or RSS feed.
pub fn feed(bytes: &[u8]) {
    if let Ok(text) = crate::text::decode(bytes) {
        crate::syndication::read_feed(&text, &"https://example.org/feed.xml".parse().unwrap()).ok();
    }
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::none());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::path::Path;

    type FuzzTarget = fn(&[u8]);

    /// The seeds include every input on which a target has ever failed.
    #[test]
    fn no_target_fails_on_its_seeds() {
        let targets: [(&str, FuzzTarget); 6] = [
            ("archive", super::archive),
            ("publish_body", super::publish_body),
            ("journal", super::journal),
            ("versions", super::versions),
            ("search_parameters", super::search_parameters),
            ("feed", super::feed),
        ];
        let all_seeds = Path::new(env!("CARGO_MANIFEST_DIR")).join("fuzz/seeds");
        for (name, target) in targets {
            let mut tried = 0;
            for seed in fs::read_dir(all_seeds.join(name)).unwrap() {
                target(&fs::read(seed.unwrap().path()).unwrap());
                tried += 1;
            }
            assert!(tried > 0, "{name} has no seeds");
        }
    }
}
