//! Stand-ins for the two public FHIR registries, with the quirks that each is known for.

use std::sync::Arc;

use parking_lot::RwLock;
use percent_encoding::percent_decode_str;
use serde_json::{Map, Value, json};

use super::mock::Request;
use super::{Answer, Mock, Package, sha1};

const PACKAGES2_CATALOG_PARAMETERS: [&str; 9] = [
    "name",
    "pkgcanonical",
    "canonical",
    "fhirversion",
    "dependency",
    "dependson",
    "sort",
    "objWrapper",
    "prerelease",
];

type Interference = Arc<dyn Fn(&Request, Answer) -> Answer + Send + Sync>;

pub struct StandIn {
    pub url: String,
    pub front: Mock,
    /// Both registries link to tarballs away from their own address.
    pub files: Mock,
    state: Arc<RwLock<State>>,
}

/// The public registry whose habits a stand-in has.
#[derive(Clone, Copy, Default, PartialEq)]
enum Imitated {
    Simplifier,
    #[default]
    Packages2,
}

#[derive(Default)]
struct State {
    imitated: Imitated,
    files_url: String,
    /// In the order of publishing.
    held: Vec<Held>,
    for_documents: Option<Interference>,
    for_tarballs: Option<Interference>,
}

struct Held {
    name: String,
    version: String,
    manifest: Value,
    tarball: Vec<u8>,
}

impl StandIn {
    pub fn simplifier() -> Self {
        Self::start(Imitated::Simplifier)
    }

    pub fn packages2() -> Self {
        Self::start(Imitated::Packages2)
    }

    fn start(imitated: Imitated) -> Self {
        let state = Arc::new(RwLock::new(State {
            imitated,
            ..State::default()
        }));
        let serve = |answer: fn(&State, &Request) -> (Answer, Option<Interference>)| {
            let state = state.clone();
            Mock::new(move |request| {
                let (answer, interference) = answer(&state.read(), request);
                interference
                    .iter()
                    .fold(answer, |answer, interfere| interfere(request, answer))
            })
        };
        let front = serve(|state, request| (state.front(request), state.for_documents.clone()));
        let files = serve(|state, request| (state.file(request), state.for_tarballs.clone()));
        state.write().files_url = files.url.clone();
        Self {
            url: format!(
                "{}{}",
                front.url,
                if imitated == Imitated::Simplifier {
                    ""
                } else {
                    "/packages"
                }
            ),
            front,
            files,
            state,
        }
    }

    pub fn add(&self, package: &Package) -> Vec<u8> {
        let tarball = package.tarball();
        self.add_tarball(&package.manifest, tarball.clone());
        tarball
    }

    /// Lists a tarball under a manifest, whether or not it is its own.
    pub fn add_tarball(&self, manifest: &Value, tarball: Vec<u8>) {
        let [name, version] =
            ["name", "version"].map(|key| manifest[key].as_str().unwrap().to_owned());
        self.forget(&name, &version);
        self.state.write().held.push(Held {
            name,
            version,
            manifest: manifest.clone(),
            tarball,
        });
    }

    pub fn forget(&self, name: &str, version: &str) {
        self.state
            .write()
            .held
            .retain(|held| held.name != name || held.version != version);
    }

    pub fn alter_documents(
        &self,
        alter: impl Fn(&Request, Answer) -> Answer + Send + Sync + 'static,
    ) {
        self.state.write().for_documents = Some(Arc::new(alter));
    }

    pub fn alter_tarballs(
        &self,
        alter: impl Fn(&Request, Answer) -> Answer + Send + Sync + 'static,
    ) {
        self.state.write().for_tarballs = Some(Arc::new(alter));
    }

    pub fn go_down(&self) {
        self.alter_documents(|_, _| Answer::status(500));
        self.alter_tarballs(|_, _| Answer::status(500));
    }

    pub fn recover(&self) {
        self.alter_documents(|_, answer| answer);
        self.alter_tarballs(|_, answer| answer);
    }

    pub fn downloads(&self) -> usize {
        self.files.requests().len()
    }

    /// The targets of all requests but those for tarballs.
    pub fn heard(&self) -> Vec<String> {
        self.front
            .requests()
            .into_iter()
            .map(|request| request.target)
            .collect()
    }
}

impl State {
    fn is_simplifier(&self) -> bool {
        self.imitated == Imitated::Simplifier
    }

    fn front(&self, request: &Request) -> Answer {
        let path = if self.is_simplifier() {
            Some(request.path())
        } else {
            request.path().strip_prefix("/packages")
        };
        let segments: Vec<_> = path
            .unwrap_or_default()
            .split('/')
            .skip(1)
            .map(decode)
            .collect();
        match (
            &segments.iter().map(String::as_str).collect::<Vec<_>>()[..],
            self.is_simplifier(),
        ) {
            (_, false) if request.header("accept").contains("text/html") => {
                Answer::bytes("<html></html>".into())
            }
            (["catalog"], _) => self.catalog(request),
            (["updates"], false) => Answer::json(
                &self
                    .held
                    .iter()
                    .rev()
                    .map(|held| self.entry(held))
                    .collect(),
            ),
            ([name], _) => self.document(name, request),
            ([name, version], false) => {
                let found = self
                    .named(name)
                    .find(|held| held.version.split('-').next() == Some(version));
                found.map_or(Answer::status(404), |held| {
                    Answer::redirect(&self.link(held))
                })
            }
            _ => Answer::status(404),
        }
    }

    fn file(&self, request: &Request) -> Answer {
        let found = self.held.iter().find(|held| {
            self.link(held).strip_prefix(&self.files_url) == Some(&decode(request.path()))
        });
        found.map_or(Answer::status(404), |held| {
            Answer::bytes(held.tarball.clone())
        })
    }

    fn named<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Held> {
        self.held.iter().filter(move |held| {
            held.name == name || (self.is_simplifier() && held.name.eq_ignore_ascii_case(name))
        })
    }

    fn link(&self, Held { name, version, .. }: &Held) -> String {
        match self.imitated {
            Imitated::Simplifier => format!("{}/{name}/{version}", self.files_url),
            Imitated::Packages2 => format!(
                "{}/web/{}-{version}.tgz",
                self.files_url,
                name.replace(['@', '/'], "$")
            ),
        }
    }

    fn document(&self, name: &str, request: &Request) -> Answer {
        let Some(newest) = self.named(name).last() else {
            return Answer::status(404);
        };
        let versions: Map<_, _> = self
            .named(name)
            .map(|held| (held.version.clone(), self.entry(held)))
            .collect();
        let document = json!({ "name": newest.name, "dist-tags": { "latest": newest.version }, "versions": versions });
        let etag = format!("\"{}\"", sha1(document.to_string().as_bytes()));
        if request.header("if-none-match") == etag {
            Answer::status(304)
        } else {
            Answer::json(&document)
        }
        .header("etag", &etag)
    }

    fn entry(&self, held: &Held) -> Value {
        let link = self.link(held);
        let number = &held.manifest["fhirVersions"][0];
        let dist = json!({ "shasum": sha1(&held.tarball), "tarball": link });
        let mut entry = json!({ "name": held.name, "version": held.version, "url": link, "dist": dist, "fhirVersion": number });
        if self.is_simplifier() {
            entry["fhirVersion"] = label(number).into();
            entry["description"] = "None.".into();
            entry["unlisted"] = held.manifest["unlisted"].clone();
            return entry;
        }
        entry["date"] = "2024-05-01T10:00:00.000Z".into();
        entry["canonical"] = held.manifest["canonical"].clone();
        // It stores `name@version`, and cuts that apart again at the first `@`.
        for (name, version) in held.manifest["dependencies"]
            .as_object()
            .into_iter()
            .flatten()
        {
            let stored = format!("{name}@{}", version.as_str().unwrap());
            if let Some((name, version)) =
                stored.split_once('@').filter(|(name, _)| !name.is_empty())
            {
                entry["dependencies"][name] = version.into();
            }
        }
        entry
    }

    fn catalog(&self, request: &Request) -> Answer {
        let query = request.query();
        if !self.is_simplifier()
            && query
                .keys()
                .any(|key| !PACKAGES2_CATALOG_PARAMETERS.contains(&key.as_str()))
        {
            return Answer::status(400);
        }
        let part = query
            .get("name")
            .map(|name| name.to_lowercase())
            .unwrap_or_default();
        let is_newest = |held: &&Held| {
            self.named(&held.name)
                .last()
                .is_some_and(|newest| newest.version == held.version)
        };
        let found = self
            .held
            .iter()
            .filter(|held| held.name.to_lowercase().contains(&part))
            .filter(is_newest);
        let shows_prereleases =
            !self.is_simplifier() || query.get("prerelease").is_some_and(|flag| flag == "true");
        let found = found.filter(|newest| {
            shows_prereleases
                || self
                    .named(&newest.name)
                    .any(|held| !held.version.contains('-'))
        });
        let row = |held: &Held| match self.imitated {
            Imitated::Simplifier => {
                json!({ "Name": held.name, "Description": null, "FhirVersion": label(&held.manifest["fhirVersions"][0]) })
            }
            Imitated::Packages2 => self.entry(held),
        };
        Answer::json(&found.map(row).collect())
    }
}

fn label(number: &Value) -> &'static str {
    match number.as_str().unwrap_or_default() {
        "3.0.2" => "STU3",
        "5.0.0" => "R5",
        _ => "R4",
    }
}

fn decode(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}
