//! The web pages.

mod accounts;
mod browser;
mod changes;
mod pages;
mod real;

use std::collections::{BTreeSet, VecDeque};

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::artifacts::{attachment, library};
use crate::support::terms::{all_of, code_system, url, value_set, with};
use crate::support::{Package, Reply, Send, Server, artifact};

/// The values of an attribute, wherever a page has it.
fn attributes(page: &str, name: &str) -> Vec<String> {
    page.split(&format!(" {name}=\""))
        .skip(1)
        .filter_map(|rest| Some(rest.split('"').next()?.replace("&amp;", "&")))
        .collect()
}

/// What a reader sees, with single spaces.
fn words(page: &str) -> String {
    let texts = page
        .split('<')
        .filter_map(|piece| Some(piece.split_once('>')?.1));
    texts
        .flat_map(str::split_whitespace)
        .collect::<Vec<_>>()
        .join(" ")
}

impl Server {
    /// Checks that the page says all these things, and gives its HTML.
    #[track_caller]
    fn shows(&self, path: &str, phrases: &[&str]) -> String {
        let page = self.get(path).expect(200).text();
        for phrase in phrases {
            assert!(
                words(&page).contains(phrase),
                "{path} should say {phrase:?}: {}",
                words(&page)
            );
        }
        page
    }

    /// Gets these pages and, as far as `follows` says, all that they link. Gives each path with its page.
    fn crawl(
        &self,
        starts: Vec<String>,
        mut follows: impl FnMut(&str) -> bool,
    ) -> Vec<(String, String)> {
        let mut seen: BTreeSet<_> = starts.clone().into_iter().collect();
        let mut open = VecDeque::from(starts);
        let mut pages = Vec::new();
        while let Some(path) = open.pop_front() {
            let reply = self.get(&path);
            assert!(
                matches!(reply.status, 200 | 303),
                "{path}: {} {:.500}",
                reply.status,
                words(&reply.text())
            );
            let page = if reply.header("content-type").starts_with("text/html") {
                reply.text()
            } else {
                String::new()
            };
            let links = [
                attributes(&page, "href"),
                attributes(&page, "src"),
                vec![reply.header("location").to_owned()],
            ]
            .concat();
            open.extend(links.into_iter().filter(|link| {
                link.starts_with('/') && seen.insert(link.clone()) && follows(link)
            }));
            pages.push((path, page));
        }
        pages
    }
}

fn profile(version: &str, elements: Value) -> Value {
    let members = json!({ "version": version, "title": "Acme Patient", "name": "AcmeBodyWeight", "type": "Patient", "differential": { "element": elements } });
    artifact("StructureDefinition", "patient", members)
}

/// One of each kind of resource that has a view of its own. `text` stands in every field that is free text.
fn guide(version: &str, text: &str) -> Package {
    let binding = json!({ "strength": if version == "1.0.0" { "preferred" } else { "required" }, "valueSet": url("colours") });
    let elements = json!([
        { "id": "Patient.identifier", "slicing": { "discriminator": [{ "path": "system" }], "rules": "open" }, "min": 1, "max": "*" },
        { "id": "Patient.identifier:mrn.system", "fixedUri": text, "short": text, "mustSupport": true },
        { "id": "Patient.maritalStatus", "type": [{ "code": "CodeableConcept" }], "binding": binding, "constraint": [{ "key": text, "human": text }] },
    ]);
    let mut paint = code_system("paint", version, &["red", "blue"]);
    paint["concept"][0]["concept"] = json!([{ "code": "crimson", "display": "Deep red", "definition": text }, { "code": text, "display": text }]);
    let item = json!([{ "linkId": "group", "type": "group", "item": [{ "linkId": "eyes", "text": text, "type": "choice", "answerValueSet": url("colours") }] }]);
    let resources = [
        profile(version, elements),
        paint,
        value_set("colours", version, all_of("paint")),
        with(
            library("logic", version, &["colours", "absent", text]),
            json!({ "id": "logic", "content": [attachment("text/cql", format!("library Logic\n// {text}"))] }),
        ),
        artifact(
            "Questionnaire",
            "survey",
            json!({ "version": version, "item": item }),
        ),
        artifact(
            "Basic",
            "odd",
            json!({ "id": "an odd id?", "title": text, "name": text, "status": text, "version": text, "url": text }),
        ),
    ];
    let free = json!({ "description": text, "publisher": text, "text": { "div": format!("<div>Told by its author {text}</div>") } });
    let package = ["description", "title", "author", "license", "homepage"]
        .iter()
        .fold(Package::new("acme.guide", version), |package, key| {
            package.with(key, text)
        });
    resources
        .into_iter()
        .fold(package, |package, resource| {
            package.resource(&with(resource, free.clone()))
        })
        .needs("acme.base", "1.0.0")
        .file("README.md", format!("# Read me\n\nIt is **bold**. {text}"))
        .file("broken.json", "{")
}

/// A browser that is logged in, as far as HTTP goes.
struct Session<'a> {
    server: &'a Server,
    cookie: String,
}

impl<'a> Session<'a> {
    #[track_caller]
    fn open(server: &'a Server, name: &str, password: &str) -> Self {
        Self::of(
            server,
            &Self {
                server,
                cookie: String::new(),
            }
            .send(
                "/-/web/login",
                &[("username", name), ("password", password)],
            )
            .expect(303),
        )
    }

    fn of(server: &'a Server, login: &Reply) -> Self {
        Self {
            server,
            cookie: login
                .header("set-cookie")
                .split(';')
                .next()
                .unwrap()
                .to_owned(),
        }
    }

    fn request(&self, method: Method, path: &str) -> reqwest::blocking::RequestBuilder {
        self.server
            .request(method, path)
            .header("cookie", &self.cookie)
    }

    fn get(&self, path: &str) -> Reply {
        self.request(Method::GET, path).reply()
    }

    fn guard(&self) -> String {
        let page = self.get("/-/web/account").expect(200).text();
        attributes(page.split_once("name=\"guard\"").unwrap().1, "value").remove(0)
    }

    fn send(&self, path: &str, fields: &[(&str, &str)]) -> Reply {
        self.request(Method::POST, path)
            .body(
                url::form_urlencoded::Serializer::new(String::new())
                    .extend_pairs(fields)
                    .finish(),
            )
            .reply()
    }

    fn submit(&self, path: &str, fields: &[(&str, &str)]) -> Reply {
        self.send(path, &[fields, &[("guard", &self.guard())]].concat())
    }

    #[track_caller]
    fn make_token(&self, fields: &[(&str, &str)]) -> String {
        let page = words(
            &self
                .submit("/-/web/account/tokens", fields)
                .expect(200)
                .text(),
        );
        page.split(' ')
            .find(|word| word.starts_with("fhr_") && word.len() > 60)
            .unwrap()
            .to_owned()
    }
}
