//! What only administrators see.

use actix_web::HttpResponse;
use maud::{Markup, html};

use super::{Page, Site, parts, render};
use crate::access::{AuditEntry, AuditQuery};
use crate::browse::{Overview, Paged};
use crate::error::Result;
use crate::http::Call;
use crate::registry::MirrorProgress;
use crate::syndication::FeedHealth;
use crate::uplink::UplinkHealth;

const TABS: [(&str, &str); 3] = [
    ("Health", "admin"),
    ("Users", "admin/users"),
    ("Audit log", "admin/audit"),
];
const ROWS_PER_PAGE: usize = 100;

fn page(site: &Site, tab: &str, content: Markup) -> Page {
    Page(
        tab.to_owned(),
        html! { h1 { "Administration" } (parts::tabs(TABS.map(|(title, path)| (title, site.page(path), title == tab)))) (content) },
    )
}

pub async fn health(call: &Call<'_>) -> Result<HttpResponse> {
    let Overview {
        uplinks,
        feeds,
        mirrors,
        disk,
        tarballs,
    } = call.services.browse.overview(call.caller()).await?;
    render(call, move |site| {
        let section = |title: &str, columns: &[&str], rows: Vec<Markup>| html! {
            h2 { (title) }
            @if rows.is_empty() { p.quiet { "None." } } @else { (parts::table(title, columns, html! { @for row in rows { tr { (row) } } })) }
        };
        let content = html! {
            (section("Uplinks", &["Uplink", "State", "Answers", "Failures", "Last failure"], uplinks.iter().map(uplink).collect()))
            (section("Feeds", &["Feed", "State", "Checked", "Entries", "Problems"], feeds.iter().map(feed).collect()))
            (section("Mirrors", &["Of", "Began", "Progress", "Failures"], mirrors.iter().map(mirror).collect()))
            h2 { "Storage" }
            dl {
                @for (origin, (count, bytes)) in ["Published", "Cached"].into_iter().zip(tarballs) { dt { (origin) } dd { (count) " versions, " (parts::size(bytes)) } }
                @for (folder, bytes) in &disk { dt { code { (folder) "/" } } dd { (parts::size(*bytes)) } }
                dt { "In all" } dd { b { (parts::size(disk.iter().map(|(_, bytes)| bytes).sum())) } }
            }
        };
        page(site, "Health", content)
    })
    .await
}

/// `None` if it has not been tried.
fn state(is_well: Option<bool>) -> Markup {
    html! { @match is_well {
        Some(true) => span.badge.good { "up" },
        Some(false) => span.badge.bad { "failing" },
        None => span.badge { "not asked yet" },
    } }
}

fn uplink(uplink: &UplinkHealth) -> Markup {
    let failed = uplink.last_failure.as_ref().map(|(time, _)| *time);
    html! {
        td { (uplink.name) }
        td { (state(uplink.last_answer.or(failed).map(|_| uplink.last_answer > failed))) @if uplink.is_rested { span.badge.warn { "being rested" } } }
        td { (uplink.answers) } td { (uplink.failures) }
        td { @if let Some((time, error)) = &uplink.last_failure { (parts::moment(*time)) p { (parts::short(error)) } } }
    }
}

fn feed(feed: &FeedHealth) -> Markup {
    html! {
        td { (feed.name) }
        td { (state(feed.checked.map(|_| feed.error.is_none()))) }
        td { @if let Some(time) = feed.checked { (parts::moment(time)) } }
        td { (feed.entries) ", of which " (feed.waiting) " wait" }
        td {
            @if let Some(error) = &feed.error { p { (parts::short(error)) } }
            @for failure in feed.failures.iter().take(10) { p { b { (failure.entry) } " " (parts::short(&failure.error)) } }
        }
    }
}

fn mirror(run: &MirrorProgress) -> Markup {
    html! {
        td { (run.subject) }
        td { (parts::moment(run.began)) }
        td.tight { progress value=(run.done) max=(run.total.max(1)) aria-label="Progress" {} " " (run.done) " of " (run.total) @if !run.has_ended { span.badge.good { "running" } } }
        td { (run.failures) @if let Some(error) = &run.last_failure { p { (parts::short(error)) } } }
    }
}

pub async fn users(call: &Call<'_>) -> Result<HttpResponse> {
    let users = Paged::of(
        call.services.access.users(call.caller())?,
        super::page_number(call)?,
        ROWS_PER_PAGE,
    );
    render(call, move |site| {
        let rows = html! { @for user in &users.items { tr {
            td { a.name href=(site.page(&format!("admin/audit?user={}", crate::text::path_segment(&user.name)))) { (user.name) } @if user.admin { span.badge.warn { "administrator" } } }
            td { (user.email.as_deref().unwrap_or_default()) }
            td { @for team in &user.teams { span.badge { (team) } } }
            td { @if let Some(time) = user.created { (parts::day(time)) } }
        } } };
        let content = html! {
            (parts::table("Users", &["User", "E-mail", "Teams", "Added"], rows))
            (parts::pager(site, &users))
            (parts::snippet("To add one", "fhir-registry user add NAME --password-stdin --team TEAM"))
        };
        page(site, "Users", content)
    })
    .await
}

pub async fn audit(call: &Call<'_>) -> Result<HttpResponse> {
    let query = AuditQuery {
        package: call.query("package")?,
        user: call.query("user")?,
        count: Some(ROWS_PER_PAGE),
        ..AuditQuery::default()
    };
    let (package, user) = (query.package.clone(), query.user.clone());
    let found = call
        .services
        .access
        .audit_backwards(call.caller(), query, call.query("before")?)
        .await?;
    render(call, move |site| {
        let rows = html! { @for AuditEntry { time, user, address, action, package, account, detail, .. } in &found.entries { tr {
            td { (parts::moment(*time)) }
            td { (user) @if let Some(address) = address { p { (address) } } }
            td.tight { (action) }
            td { @if let Some(package) = package { (package) } (account.as_deref().unwrap_or_default()) }
            td { (parts::short(detail)) }
        } } };
        let content = html! {
            form.row {
                label { "Package" input name="package" value=[package]; }
                label { "User" input name="user" value=[user]; }
                button { "Filter" }
            }
            (parts::table("Audit log", &["Time", "Who", "Action", "Of", "Detail"], rows))
            @if let Some(before) = found.next { p.pager { a.button href=(site.here_with("before", before)) { "Earlier" } } }
        };
        page(site, "Audit log", content)
    })
    .await
}
