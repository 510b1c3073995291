//! The requests that many tests make.

use reqwest::Method;
use reqwest::blocking::RequestBuilder;
use serde_json::Value;

use super::{Package, Reply, Send, Server, client};

impl Server {
    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        client().request(method, format!("{}{path}", self.url))
    }

    pub fn as_admin(&self, method: Method, path: &str) -> RequestBuilder {
        self.request(method, path).bearer_auth(&self.token)
    }

    pub fn with_token(&self, token: &str, method: Method, path: &str) -> RequestBuilder {
        self.request(method, path).bearer_auth(token)
    }

    /// Adds a user whose password is their name and then `-password`, and returns a token of theirs.
    #[track_caller]
    pub fn add_user(&self, name: &str, teams: &[&str]) -> String {
        let order =
            serde_json::json!({ "password": format!("{name}-password"), "addTeams": teams });
        self.as_admin(Method::POST, &format!("/-/api/v1/users/{name}"))
            .json(&order)
            .reply()
            .expect(201);
        self.token_for(name, &[])
    }

    #[track_caller]
    pub fn token_for(&self, user: &str, limits: &[&str]) -> String {
        self.run(&[&["token", "create", "--user", user], limits].concat())
            .success()
            .out
            .trim_end()
            .to_owned()
    }

    /// Whom the server takes the holder of a token for.
    pub fn whoami(&self, token: &str) -> Reply {
        self.with_token(token, Method::GET, "/-/whoami").reply()
    }

    pub fn get(&self, path: &str) -> Reply {
        self.request(Method::GET, path).reply()
    }

    pub fn get_with(&self, path: &str, header: &str, value: &str) -> Reply {
        self.request(Method::GET, path)
            .header(header, value)
            .reply()
    }

    pub fn get_as_npm(&self, path: &str) -> Reply {
        self.get_with(path, "user-agent", "npm/11.0.0 node/v20.0.0 linux x64")
    }

    #[track_caller]
    pub fn json(&self, path: &str) -> Value {
        self.get(path).expect(200).json()
    }

    #[track_caller]
    pub fn download(&self, path: &str) -> Vec<u8> {
        self.get(path).expect(200).body
    }

    #[track_caller]
    pub fn versions(&self, name: &str) -> Vec<String> {
        self.json(&format!("/{name}"))["versions"]
            .as_object()
            .unwrap()
            .keys()
            .cloned()
            .collect()
    }

    #[track_caller]
    pub fn report(&self, name_and_version: &str) -> Value {
        self.json(&format!("/-/api/v1/packages/{name_and_version}"))
    }

    /// Whether a version's bytes are stored. Asking fetches nothing.
    pub fn holds(&self, name_and_version: &str) -> bool {
        let reply = self.get(&format!("/-/api/v1/packages/{name_and_version}"));
        reply.status == 200 && reply.json()["evicted"] == false
    }

    /// Writes to the R4 base, under the resource's own id.
    pub fn put_resource(&self, resource: &Value) -> Reply {
        let [resource_type, id] = ["resourceType", "id"].map(|key| resource[key].as_str().unwrap());
        self.as_admin(Method::PUT, &format!("/fhir/r4/{resource_type}/{id}"))
            .json(resource)
            .reply()
    }

    pub fn post_bundle(&self, bundle_type: &str, entries: Value) -> Reply {
        let bundle =
            serde_json::json!({ "resourceType": "Bundle", "type": bundle_type, "entry": entries });
        self.as_admin(Method::POST, "/fhir/r4")
            .json(&bundle)
            .reply()
    }

    pub fn next_page(&self, bundle: &Value) -> Option<String> {
        let next = bundle["link"]
            .as_array()?
            .iter()
            .find(|link| link["relation"] == "next")?;
        Some(next["url"].as_str()?.replace(&self.url, ""))
    }

    /// The ids that a search finds, without the hashes of packaged ones, in the order of the result.
    #[track_caller]
    pub fn found(&self, search: &str) -> Vec<String> {
        let bundle = self
            .get_with(&format!("/fhir/{search}"), "prefer", "handling=strict")
            .expect(200)
            .json();
        let ids = bundle
            .get("entry")
            .map(|entries| super::column(entries, "/resource/id"))
            .unwrap_or_default();
        ids.iter()
            .map(|id| id.split('-').next().unwrap().to_owned())
            .collect()
    }

    #[track_caller]
    pub fn unpublish(&self, name: &str) {
        let revision = self.json(&format!("/{name}?write=true"))["_rev"]
            .as_str()
            .unwrap()
            .to_owned();
        assert!(
            self.as_admin(Method::DELETE, &format!("/{name}/-rev/{revision}"))
                .reply()
                .status
                < 300
        );
    }

    pub fn post_tarball(&self, tarball: Vec<u8>) -> Reply {
        self.as_admin(Method::POST, "/publish")
            .body(tarball)
            .reply()
    }

    /// Two at a time.
    pub fn post_files(&self, tarballs: &[std::path::PathBuf]) {
        super::at_once(2, |thread| {
            for file in tarballs.iter().skip(thread).step_by(2) {
                self.post_tarball(std::fs::read(file).unwrap()).expect(201);
            }
        });
    }

    pub fn put_envelope(&self, name: &str, envelope: &Value) -> Reply {
        self.as_admin(Method::PUT, &format!("/{}", name.replace('/', "%2f")))
            .json(envelope)
            .reply()
    }

    #[track_caller]
    pub fn publish(&self, package: &Package) -> Vec<u8> {
        let tarball = package.tarball();
        self.post_tarball(tarball.clone()).expect(201);
        tarball
    }

    /// Of the first feed that it follows.
    #[track_caller]
    pub fn feed_health(&self) -> Value {
        self.as_admin(Method::GET, "/-/api/v1/feeds")
            .reply()
            .expect(200)
            .json()["feeds"][0]
            .clone()
    }

    /// The value of the line of the metrics that begins so, after the common prefix.
    #[track_caller]
    pub fn metric(&self, series: &str) -> f64 {
        let text = self.get("/-/metrics").expect(200).text();
        let value = text
            .lines()
            .find_map(|line| line.strip_prefix(&format!("fhir_registry_{series} ")));
        value
            .unwrap_or_else(|| panic!("no {series} in {text}"))
            .parse()
            .unwrap()
    }
}
