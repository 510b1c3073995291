//! The address of every page, and what a page needs to know of the request that it answers.

use maud::{Markup, html};
use url::form_urlencoded;

use super::forms;
use crate::browse::PageAddress;
use crate::http::call::Call;
use crate::package::PackageId;
use crate::text::path_segment;

/// The web site as one request sees it. It owns its data, so a page can be made on another thread.
pub struct Site {
    /// The server's absolute url, for settings that the reader copies.
    pub server_url: String,
    /// The public URL's path, which every link begins with.
    path_prefix: String,
    /// The current page's path below the prefix.
    pub path: String,
    /// The current page's query.
    query: Vec<(String, String)>,
    /// The name of the user who is logged in.
    pub user: Option<String>,
    pub is_admin: bool,
    csrf_token: Option<String>,
}

impl Site {
    pub fn of(call: &Call<'_>) -> Self {
        Self {
            server_url: call.server_url(),
            path_prefix: call.path_prefix().to_owned(),
            // A browser would read a link that begins with two slashes as one to another host.
            path: format!("/{}", call.path().trim_start_matches(['/', '\\'])),
            query: call.query_pairs().collect(),
            user: call.caller().name().ok(),
            is_admin: call.services.access.check_admin_read(call.caller()).is_ok(),
            csrf_token: forms::csrf_token(call),
        }
    }

    /// A link to any route of this server. `path` begins with a slash.
    pub fn link(&self, path: &str) -> String {
        format!("{}{path}", self.path_prefix)
    }

    pub fn home(&self) -> String {
        self.link("/")
    }

    /// A link to a page, by its path below `/-/web/`.
    pub fn page(&self, path: &str) -> String {
        self.link(&format!("/-/web/{path}"))
    }

    pub fn search(&self, query: &[(&str, &str)]) -> String {
        with_query(self.page("search"), query.iter().copied())
    }

    /// A link to the login page, which then leads back to the current one.
    pub fn login(&self) -> String {
        if self.path.contains("/login") {
            return self.page("login");
        }
        let current_page = with_query(self.path.clone(), self.query_pairs());
        with_query(self.page("login"), [("next", current_page.as_str())])
    }

    /// A link to a version's overview or, with a `suffix` such as `/versions`, to another tab.
    pub fn package(&self, id: &PackageId, suffix: &str) -> String {
        self.page(&format!("packages/{}{suffix}", package_path(id)))
    }

    /// A link to the page of a package or a resource.
    pub fn page_of(&self, target: &PageAddress) -> String {
        self.page(&path_of(target))
    }

    /// A link to a resource's JSON, on its FHIR base.
    pub fn json_of(&self, resource: &PageAddress) -> String {
        let path = path_of(resource);
        let below_fhir = path.trim_start_matches("fhir/");
        self.link(&format!("/fhir/{below_fhir}?_format=json"))
    }

    /// A link to the current page, with another value for one query parameter.
    pub fn current_page_with(&self, key: &str, value: impl ToString) -> String {
        let value = value.to_string();
        let others = self.query_pairs().filter(|(name, _)| *name != key);
        with_query(self.link(&self.path), others.chain([(key, value.as_str())]))
    }

    /// The hidden field with the CSRF token. Every form that changes something must begin with it.
    pub fn csrf_field(&self) -> Markup {
        html! {
            input type="hidden" name=(forms::CSRF_FIELD) value=[&self.csrf_token];
        }
    }

    fn query_pairs(&self) -> impl Iterator<Item = (&str, &str)> {
        let pairs = self.query.iter();
        pairs.map(|(name, value)| (name.as_str(), value.as_str()))
    }
}

/// A version's name and number as they stand in a path: `{name}/{version}`.
pub fn package_path(id: &PackageId) -> String {
    format!("{}/{}", id.name, path_segment(id.version.as_str()))
}

/// The path of a package's or a resource's page, below `/-/web/`.
fn path_of(target: &PageAddress) -> String {
    match target {
        PageAddress::Package(id) => format!("packages/{}", package_path(id)),
        PageAddress::PackagedResource {
            holder,
            resource_type,
            id,
        } => {
            format!("packages/{}/{resource_type}/{id}", package_path(holder))
        }
        PageAddress::WrittenResource {
            release,
            resource_type,
            id,
        } => {
            format!("fhir/{}/{resource_type}/{id}", release.name())
        }
    }
}

/// Adds a query to an address. A parameter with an empty value is left out.
pub fn with_query<'a>(
    address: String,
    pairs: impl IntoIterator<Item = (&'a str, &'a str)>,
) -> String {
    let pairs = pairs.into_iter().filter(|(_, value)| !value.is_empty());
    let query = form_urlencoded::Serializer::new(String::new())
        .extend_pairs(pairs)
        .finish();
    if query.is_empty() {
        return address;
    }
    format!("{address}?{query}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_query_is_encoded_and_has_no_empty_values() {
        let address = with_query("/a".to_owned(), [("q", "b&c"), ("type", "")]);
        assert_eq!(address, "/a?q=b%26c");
        assert_eq!(with_query("/a".to_owned(), [("q", "")]), "/a");
    }
}
