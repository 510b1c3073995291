use actix_web::HttpResponse;
use jiff::civil::Date;
use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use crate::config::BaseUrl;
use crate::error::{Error, Result};
use crate::http::{Call, respond};
use crate::registry::CatalogQuery;
use crate::text::quote;
use crate::uplink::Row;

const DEFAULT_DAYS: u16 = 10;
const DEFAULT_PAGE: usize = 20;
const MAX_PAGE: usize = 250;

pub async fn catalog(call: &Call<'_>) -> Result<HttpResponse> {
    let query = CatalogQuery {
        name: call.query("name")?,
        canonical: call.query("canonical")?,
        package_canonical: call.query("pkgcanonical")?,
        release: call.query("fhirversion")?,
        dependency: call.query("dependency")?,
        depends_on: call.query("dependson")?,
        prerelease: call.flag("prerelease")?,
        order: call.query("sort")?,
    };
    let is_wrapped = call.flag("objWrapper")? == Some(true);
    let rows = render(
        call,
        &call
            .services
            .registry
            .catalog(&call.requester, query)
            .await?,
    )?;
    let wrapped = |rows: Vec<Value>| json!({ "objects": Vec::from_iter(rows.into_iter().map(|row| json!({ "package": row }))) });
    respond::json(
        call,
        if is_wrapped {
            wrapped(rows)
        } else {
            rows.into()
        },
    )
    .await
}

pub async fn updates(call: &Call<'_>) -> Result<HttpResponse> {
    let date = call.query::<Date>("dateValue")?;
    let since = match (
        call.query::<String>("dateType")?
            .map(|kind| kind.to_lowercase())
            .as_deref(),
        date,
    ) {
        (Some("absolute") | None, Some(date)) => Offset::UTC.to_timestamp(date.into()).ok(),
        (Some("absolute"), None) => None,
        (Some("relative") | None, _) => {
            let days = call.query("daysValue")?.unwrap_or(DEFAULT_DAYS);
            Timestamp::now()
                .checked_sub(SignedDuration::from_hours(24 * i64::from(days)))
                .ok()
        }
        (Some(other), _) => {
            return Err(Error::invalid(format!(
                "dateType is {}; write relative or absolute",
                quote(other)
            )));
        }
    };
    let since =
        since.ok_or_else(|| Error::invalid("give dateValue as a date, such as 2025-01-31"))?;
    respond::json(
        call,
        render(
            call,
            &call
                .services
                .registry
                .updates(&call.requester, since)
                .await?,
        )?,
    )
    .await
}

pub async fn search(call: &Call<'_>) -> Result<HttpResponse> {
    let (from, size) = (
        call.query("from")?.unwrap_or(0),
        call.query("size")?.unwrap_or(DEFAULT_PAGE).min(MAX_PAGE),
    );
    let text: String = call.query("text")?.unwrap_or_default();
    let rows = call
        .services
        .registry
        .search(&call.requester, &text)
        .await?;
    let page = rows.get(from..).unwrap_or_default();
    let objects = render(call, &page[..size.min(page.len())])?
        .into_iter()
        .map(|mut package| {
            // npm fails without `maintainers`, and prints the version, which Simplifier does not give.
            package["maintainers"] = json!([]);
            package["keywords"] = json!([]);
            package["version"] = package
                .get("version")
                .cloned()
                .unwrap_or_else(|| "latest".into());
            json!({ "package": package })
        });
    respond::json(call, json!({ "objects": Vec::from_iter(objects), "total": rows.len(), "time": Timestamp::now() }))
        .await
}

fn render(call: &Call<'_>, rows: &[Row]) -> Result<Vec<Value>> {
    let base: BaseUrl = call.base().parse()?;
    let render_row = |row: &Row| {
        let version = row.version.as_ref().map(|version| version.as_str());
        let members = [
            ("name", Some(row.name.to_string())),
            ("version", version.map(str::to_owned)),
            ("description", row.description.clone()),
            ("fhirVersion", row.fhir_version.clone()),
            ("canonical", row.canonical.clone()),
            ("kind", row.kind.clone()),
            (
                "url",
                Some(
                    base.with_segments(row.name.as_str().split('/').chain(version))
                        .into(),
                ),
            ),
            ("date", row.date.map(|date| format!("{date:.3}"))),
        ];
        members
            .into_iter()
            .filter_map(|(key, value)| Some((key, value?)))
            .collect()
    };
    Ok(rows.iter().map(render_row).collect())
}
