//! Builds packages, good and bad.

use std::io::Write;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};
use sha2::Digest;
use tar::EntryType;

#[derive(Clone)]
pub struct Package {
    pub manifest: Value,
    entries: Vec<(String, EntryType, Vec<u8>)>,
}

impl Package {
    /// A package for FHIR R4.
    pub fn new(name: &str, version: &str) -> Self {
        let canonical = format!("https://example.org/{}", name.to_lowercase());
        Self::plain(name, version)
            .with("fhirVersions", json!(["4.0.1"]))
            .with("canonical", canonical)
    }

    /// An ordinary npm package.
    pub fn plain(name: &str, version: &str) -> Self {
        Self {
            manifest: json!({ "name": name, "version": version }),
            entries: Vec::new(),
        }
    }

    pub fn name(&self) -> &str {
        self.manifest["name"].as_str().unwrap()
    }

    pub fn version(&self) -> &str {
        self.manifest["version"].as_str().unwrap()
    }

    pub fn with(mut self, member: &str, value: impl Into<Value>) -> Self {
        self.manifest[member] = value.into();
        self
    }

    pub fn needs(mut self, name: &str, version: &str) -> Self {
        self.manifest["dependencies"][name] = version.into();
        self
    }

    /// The path is written into the archive as it is.
    pub fn entry(mut self, path: &str, kind: EntryType, content: impl AsRef<[u8]>) -> Self {
        self.entries
            .push((path.to_owned(), kind, content.as_ref().to_vec()));
        self
    }

    pub fn file(self, path: &str, content: impl AsRef<[u8]>) -> Self {
        self.entry(&format!("package/{path}"), EntryType::Regular, content)
    }

    /// A ValueSet with the package's version, at `https://example.org/ValueSet/{id}`.
    pub fn value_set(self, id: &str) -> Self {
        let url = format!("https://example.org/ValueSet/{id}");
        let resource =
            json!({ "resourceType": "ValueSet", "id": id, "url": url, "version": self.version() });
        self.file(&format!("ValueSet-{id}.json"), resource.to_string())
    }

    pub fn resource(self, resource: &Value) -> Self {
        self.file(
            &format!(
                "{}-{}.json",
                resource["resourceType"].as_str().unwrap(),
                resource["id"].as_str().unwrap()
            ),
            resource.to_string(),
        )
    }

    /// Makes the tarball that much larger.
    pub fn padded(self, bytes: usize) -> Self {
        self.file("other/padding.bin", noise(bytes))
    }

    /// The manifest comes first, and is left out if it is null.
    pub fn tarball(&self) -> Vec<u8> {
        let manifest = (
            "package/package.json".to_owned(),
            EntryType::Regular,
            self.manifest.to_string().into_bytes(),
        );
        let mut archive = tar::Builder::new(Vec::new());
        let mut entries = Vec::new();
        if !self.manifest.is_null() {
            entries.push(&manifest);
        }
        entries.extend(&self.entries);
        for (path, kind, content) in entries {
            let mut header = tar::Header::new_ustar();
            header.as_old_mut().name[..path.len()].copy_from_slice(path.as_bytes());
            header.set_entry_type(*kind);
            header.set_mode(0o644);
            let is_link = kind.is_symlink() || kind.is_hard_link();
            if is_link {
                header.set_link_name_literal(content).unwrap();
            }
            let content = if is_link { &[][..] } else { content };
            header.set_size(content.len() as u64);
            header.set_cksum();
            archive.append(&header, content).unwrap();
        }
        gzip(&archive.into_inner().unwrap())
    }

    pub fn integrity(&self) -> String {
        format!(
            "sha512-{}",
            BASE64_STANDARD.encode(sha2::Sha512::digest(self.tarball()))
        )
    }

    /// The body that `npm publish --tag` sends.
    pub fn envelope(&self, tag: &str) -> Value {
        let name = self.name();
        let version = self.version();
        let tarball = self.tarball();
        let mut entry = self.manifest.clone();
        entry["dist"] = json!({ "shasum": sha1(&tarball), "integrity": self.integrity() });
        entry["_resolved"] = "/home/author/package.tgz".into();
        let attachment =
            json!({ "data": BASE64_STANDARD.encode(&tarball), "length": tarball.len() });
        json!({
            "_id": name,
            "name": name,
            "access": null,
            "dist-tags": { tag: version },
            "versions": { version: entry },
            "_attachments": { format!("{name}-{version}.tgz"): attachment },
        })
    }
}

/// An artifact at `https://example.org/{id}`: a draft of version 1.0.0, unless `members` say otherwise.
pub fn artifact(resource_type: &str, id: &str, members: Value) -> Value {
    let mut resource = json!({ "resourceType": resource_type, "id": id, "url": format!("https://example.org/{id}"), "version": "1.0.0", "status": "draft" });
    resource
        .as_object_mut()
        .unwrap()
        .extend(members.as_object().unwrap().clone());
    resource
        .as_object_mut()
        .unwrap()
        .retain(|_, value| !value.is_null());
    resource
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// Bytes that do not compress, and are the same on every run.
pub fn noise(length: usize) -> Vec<u8> {
    let blocks: Vec<[u8; 32]> = (0..length.div_ceil(32))
        .map(|block| sha2::Sha256::digest(block.to_le_bytes()).into())
        .collect();
    blocks.as_flattened()[..length].to_vec()
}

pub fn sha1(bytes: &[u8]) -> String {
    hex::encode(sha1::Sha1::digest(bytes))
}

pub fn sha256(bytes: &[u8]) -> String {
    hex::encode(sha2::Sha256::digest(bytes))
}
