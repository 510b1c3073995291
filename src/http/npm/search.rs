//! Finding packages: `npm search`, and the `/catalog` and `/updates` of the FHIR registries.

use actix_web::HttpResponse;
use jiff::civil::Date;
use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};
use serde_json::{Map, Value, json};

use crate::config::BaseUrl;
use crate::error::{Error, Result};
use crate::http::call::Call;
use crate::http::respond;
use crate::registry::CatalogQuery;
use crate::text::quote;
use crate::uplink::PackageSearchRow;

/// How far `/updates` looks back if the query does not say.
const DEFAULT_DAYS: u16 = 10;
const DEFAULT_PAGE_SIZE: usize = 20;
const MAX_PAGE_SIZE: usize = 250;

/// Lists the packages that match the query. `?objWrapper=true` asks for `npm search`'s layout.
pub async fn catalog(call: &Call<'_>) -> Result<HttpResponse> {
    let query = CatalogQuery {
        name: call.query("name")?,
        canonical: call.query("canonical")?,
        package_canonical: call.query("pkgcanonical")?,
        release: call.query("fhirversion")?,
        dependency: call.query("dependency")?,
        depends_on: call.query("dependson")?,
        prerelease: call.query_bool("prerelease")?,
        order: call.query("sort")?,
    };
    let is_wrapped = call.query_flag("objWrapper")?;

    let search = &call.services.registry.search;
    let rows = search.catalog(&call.requester, query).await?;
    let packages = rows_to_json(call, &rows)?;
    if !is_wrapped {
        return respond::json(call, packages).await;
    }

    let objects: Vec<Value> = packages
        .into_iter()
        .map(|package| json!({ "package": package }))
        .collect();
    respond::json(call, json!({ "objects": objects })).await
}

/// Lists the versions that are new since a date, or within some days.
pub async fn updates(call: &Call<'_>) -> Result<HttpResponse> {
    let since = start_of_updates(call)?;
    let search = &call.services.registry.search;
    let rows = search.updates(&call.requester, since).await?;
    respond::json(call, rows_to_json(call, &rows)?).await
}

/// Answers `npm search`.
pub async fn search(call: &Call<'_>) -> Result<HttpResponse> {
    let from = call.query("from")?.unwrap_or(0);
    let size = call.query("size")?.unwrap_or(DEFAULT_PAGE_SIZE);
    let text: String = call.query("text")?.unwrap_or_default();

    let search = &call.services.registry.search;
    let rows = search.text(&call.requester, &text).await?;
    let rest = rows.get(from..).unwrap_or_default();
    let page = &rest[..rest.len().min(size).min(MAX_PAGE_SIZE)];

    let mut objects = Vec::new();
    for mut package in rows_to_json(call, page)? {
        // npm fails without `maintainers`, and prints the version, which Simplifier does not give.
        package["maintainers"] = json!([]);
        package["keywords"] = json!([]);
        if package.get("version").is_none() {
            package["version"] = "latest".into();
        }
        objects.push(json!({ "package": package }));
    }

    let body = json!({ "objects": objects, "total": rows.len(), "time": Timestamp::now() });
    respond::json(call, body).await
}

/// Reads `dateType`, `dateValue` and `daysValue`. Without a `dateType`, a date is used if given.
fn start_of_updates(call: &Call<'_>) -> Result<Timestamp> {
    let date: Option<Date> = call.query("dateValue")?;
    let date_type: Option<String> = call.query("dateType")?;
    let is_absolute = match date_type.map(|text| text.to_lowercase()).as_deref() {
        Some("absolute") => true,
        Some("relative") => false,
        None => date.is_some(),
        Some(other) => {
            return Err(Error::invalid(format!(
                "dateType is {}; write relative or absolute",
                quote(other)
            )));
        }
    };

    let start = if is_absolute {
        date.and_then(|date| Offset::UTC.to_timestamp(date.into()).ok())
    } else {
        let days = call.query("daysValue")?.unwrap_or(DEFAULT_DAYS);
        let period = SignedDuration::from_hours(24 * i64::from(days));
        Timestamp::now().checked_sub(period).ok()
    };
    start.ok_or_else(|| Error::invalid("give dateValue as a date, such as 2025-01-31"))
}

fn rows_to_json(call: &Call<'_>, rows: &[PackageSearchRow]) -> Result<Vec<Value>> {
    let server_url: BaseUrl = call.server_url().parse()?;
    let packages = rows.iter().map(|row| row_to_json(&server_url, row));
    Ok(packages.collect())
}

/// Describes one package. A member whose value is not known is left out.
fn row_to_json(server_url: &BaseUrl, row: &PackageSearchRow) -> Value {
    let version = row.version.as_ref().map(|version| version.as_str());
    let url = server_url.with_segments(row.name.as_str().split('/').chain(version));
    let members = [
        ("name", Some(row.name.to_string())),
        ("version", version.map(str::to_owned)),
        ("description", row.description.clone()),
        ("fhirVersion", row.fhir_version.clone()),
        ("canonical", row.canonical.clone()),
        ("kind", row.kind.clone()),
        ("url", Some(url.into())),
        ("date", row.date.map(|date| format!("{date:.3}"))),
    ];

    let mut package = Map::new();
    for (key, value) in members {
        if let Some(value) = value {
            package.insert(key.to_owned(), value.into());
        }
    }
    package.into()
}
