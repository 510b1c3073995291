//! The address of every page, and the frame around them all.

use maud::{DOCTYPE, Markup, html};
use url::form_urlencoded;

use super::{Page, assets, session};
use crate::browse::Place;
use crate::http::Call;
use crate::package::PackageId;
use crate::text::path_segment;

pub struct Site {
    /// With its scheme and host, for settings to copy.
    pub base: String,
    /// The public URL's path, which every link begins with.
    prefix: String,
    /// Below the prefix.
    path: String,
    query: Vec<(String, String)>,
    pub user: Option<String>,
    is_admin: bool,
    form_token: Option<String>,
}

impl Site {
    pub fn of(call: &Call<'_>) -> Self {
        Self {
            base: call.base(),
            prefix: call.prefix().to_owned(),
            path: format!("/{}", call.path().trim_start_matches(['/', '\\'])),
            query: call.query_pairs().collect(),
            user: call.caller().name().ok(),
            is_admin: call.services.access.check_overseer(call.caller()).is_ok(),
            form_token: session::form_token(call),
        }
    }

    /// `path` begins with a slash.
    pub fn link(&self, path: &str) -> String {
        format!("{}{path}", self.prefix)
    }

    pub fn home(&self) -> String {
        self.link("/")
    }

    pub fn page(&self, path: &str) -> String {
        self.link(&format!("/-/web/{path}"))
    }

    pub fn search(&self, query: &[(&str, &str)]) -> String {
        with_query(self.page("search"), query.iter().copied())
    }

    pub fn login(&self) -> String {
        let here = with_query(
            self.path.clone(),
            self.query
                .iter()
                .map(|(name, value)| (name.as_str(), value.as_str())),
        );
        with_query(
            self.page("login"),
            [("next", here.as_str())]
                .into_iter()
                .filter(|_| !self.path.contains("/login")),
        )
    }

    pub fn package(&self, id: &PackageId, rest: &str) -> String {
        self.page(&format!("packages/{}{rest}", package_path(id)))
    }

    pub fn href(&self, place: &Place) -> String {
        match place {
            Place::Package(id) => self.package(id, ""),
            resource => self.page(&resource_path(resource)),
        }
    }

    /// Where a resource is read as JSON.
    pub fn raw(&self, resource: &Place) -> String {
        self.link(&format!(
            "/fhir/{}?_format=json",
            resource_path(resource).trim_start_matches("fhir/")
        ))
    }

    /// This page, with another value for one parameter.
    pub fn here_with(&self, key: &str, value: impl ToString) -> String {
        let (others, value) = (
            self.query.iter().filter(|(name, _)| name != key),
            value.to_string(),
        );
        with_query(
            self.link(&self.path),
            others
                .map(|(name, value)| (name.as_str(), value.as_str()))
                .chain([(key, value.as_str())]),
        )
    }

    /// It must be the first field of every form that changes something.
    pub fn guard(&self) -> Markup {
        html! { input type="hidden" name=(session::FORM_FIELD) value=[&self.form_token]; }
    }

    pub fn frame(&self, Page(title, content): Page) -> Markup {
        let asset = |name| {
            format!(
                "{}?v={}",
                self.page(&format!("assets/{name}")),
                *assets::VERSION
            )
        };
        let has_own_box = self.path == "/" || self.path == "/-/web/search";
        html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    title { (title) " · fhir-registry" }
                    link rel="stylesheet" href=(asset("site.css"));
                    link rel="icon" href=(asset("icon.svg"));
                    script src=(asset("site.js")) defer {}
                }
                body {
                    a.skip href="#content" { "Skip to the content" }
                    header.top { div {
                        a.brand href=(self.home()) { img src=(asset("icon.svg")) alt="" width="24" height="24"; "fhir-registry" }
                        @if !has_own_box {
                            form role="search" action=(self.page("search")) {
                                input type="search" name="q" aria-label="Search" placeholder="Search packages, resources and codes";
                            }
                        }
                        nav aria-label="Account" {
                            @if self.is_admin { a href=(self.page("admin")) { "Administration" } }
                            @match &self.user {
                                Some(user) => a href=(self.page("account")) { (user) },
                                None => a href=(self.login()) { "Log in" },
                            }
                        }
                    } }
                    main #content { (content) }
                    footer {
                        span { "fhir-registry " (env!("CARGO_PKG_VERSION")) }
                        a href=(self.link("/syndication/v1/feed.xml")) { "Atom feed" }
                        a href=(self.link("/fhir/r4/metadata")) { "FHIR capabilities" }
                    }
                }
            }
        }
    }
}

pub fn package_path(id: &PackageId) -> String {
    format!("{}/{}", id.name, path_segment(id.version.as_str()))
}

fn resource_path(place: &Place) -> String {
    match place {
        Place::Package(id) => format!("packages/{}", package_path(id)),
        Place::Packaged(holder, resource_type, id) => {
            format!("packages/{}/{resource_type}/{id}", package_path(holder))
        }
        Place::Written(release, resource_type, id) => {
            format!("fhir/{}/{resource_type}/{id}", release.name())
        }
    }
}

pub fn with_query<'a>(
    address: String,
    pairs: impl IntoIterator<Item = (&'a str, &'a str)>,
) -> String {
    let pairs = pairs.into_iter().filter(|(_, value)| !value.is_empty());
    match form_urlencoded::Serializer::new(String::new())
        .extend_pairs(pairs)
        .finish()
    {
        query if query.is_empty() => address,
        query => format!("{address}?{query}"),
    }
}
