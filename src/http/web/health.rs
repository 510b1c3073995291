//! The administrators' page on the health of uplinks, followed feeds, mirrors and storage.

use actix_web::HttpResponse;
use maud::{Markup, html};

use super::admin::AdminTab;
use super::components::{date_and_time, short, size, table};
use super::page::render;
use crate::browse::{AdminOverview, TarballTotals};
use crate::error::Result;
use crate::http::call::Call;
use crate::registry::MirrorProgress;
use crate::syndication::FeedHealth;
use crate::uplink::UplinkHealth;

const UPLINK_COLUMNS: &[&str] = &["Uplink", "State", "Answers", "Failures", "Last failure"];
const FEED_COLUMNS: &[&str] = &["Feed", "State", "Checked", "Entries", "Problems"];
const MIRROR_COLUMNS: &[&str] = &["Of", "Began", "Progress", "Failures"];
const MAX_FEED_FAILURES_SHOWN: usize = 10;

/// How the last request to an uplink or a feed went.
enum LastContact {
    Never,
    Succeeded,
    Failed,
}

pub async fn page(call: &Call<'_>) -> Result<HttpResponse> {
    let overview = call.services.browse.admin_overview(call.caller()).await?;
    render(call, move |site| {
        let content = html! {
            (section("Uplinks", UPLINK_COLUMNS, &overview.uplinks, uplink_row))
            (section("Feeds", FEED_COLUMNS, &overview.feeds, feed_row))
            (section("Mirrors", MIRROR_COLUMNS, &overview.mirrors, mirror_row))
            (storage(&overview))
        };
        AdminTab::Health.page(site, content)
    })
    .await
}

fn section<T>(title: &str, columns: &[&str], items: &[T], row: fn(&T) -> Markup) -> Markup {
    html! {
        h2 { (title) }
        @if items.is_empty() {
            p.quiet { "None." }
        } @else {
            (table(title, columns, items.iter().map(row)))
        }
    }
}

fn uplink_row(uplink: &UplinkHealth) -> Markup {
    html! {
        tr {
            td { (uplink.name) }
            td {
                (LastContact::with_uplink(uplink).badge())
                @if uplink.is_paused {
                    span.badge.warn { "paused" }
                }
            }
            td { (uplink.answers) }
            td { (uplink.failures) }
            td {
                @if let Some(failure) = &uplink.last_failure {
                    (date_and_time(failure.time))
                    p { (short(&failure.message)) }
                }
            }
        }
    }
}

fn feed_row(feed: &FeedHealth) -> Markup {
    html! {
        tr {
            td { (feed.name) }
            td { (LastContact::with_feed(feed).badge()) }
            td {
                @if let Some(time) = feed.checked { (date_and_time(time)) }
            }
            td { (feed.entries) ", of which " (feed.waiting) " wait" }
            td {
                @if let Some(error) = &feed.error {
                    p { (short(error)) }
                }
                @for failure in feed.failures.iter().take(MAX_FEED_FAILURES_SHOWN) {
                    p {
                        b { (failure.entry) }
                        " " (short(&failure.error))
                    }
                }
            }
        }
    }
}

fn mirror_row(run: &MirrorProgress) -> Markup {
    html! {
        tr {
            td { (run.subject) }
            td { (date_and_time(run.began)) }
            td.tight {
                progress value=(run.done) max=(run.total.max(1)) aria-label="Progress" {}
                " " (run.done) " of " (run.total)
                @if !run.has_ended {
                    span.badge.good { "running" }
                }
            }
            td {
                (run.failures)
                @if let Some(error) = &run.last_failure {
                    p { (short(error)) }
                }
            }
        }
    }
}

fn storage(overview: &AdminOverview) -> Markup {
    let total_bytes = overview.disk.iter().map(|(_, bytes)| bytes).sum();
    html! {
        h2 { "Storage" }
        dl {
            (tarball_totals("Published", overview.published))
            (tarball_totals("Cached", overview.cached))
            @for (folder, bytes) in &overview.disk {
                dt {
                    code { (folder) "/" }
                }
                dd { (size(*bytes)) }
            }
            dt { "In all" }
            dd {
                b { (size(total_bytes)) }
            }
        }
    }
}

fn tarball_totals(origin: &str, totals: TarballTotals) -> Markup {
    html! {
        dt { (origin) }
        dd { (totals.count) " versions, " (size(totals.bytes)) }
    }
}

impl LastContact {
    fn with_uplink(uplink: &UplinkHealth) -> Self {
        match (uplink.last_answer, &uplink.last_failure) {
            (None, None) => Self::Never,
            (Some(_), None) => Self::Succeeded,
            (Some(answered), Some(failure)) if answered > failure.time => Self::Succeeded,
            (_, Some(_)) => Self::Failed,
        }
    }

    fn with_feed(feed: &FeedHealth) -> Self {
        if feed.checked.is_none() {
            Self::Never
        } else if feed.error.is_none() {
            Self::Succeeded
        } else {
            Self::Failed
        }
    }

    fn badge(self) -> Markup {
        match self {
            Self::Never => html! { span.badge { "not asked yet" } },
            Self::Succeeded => html! { span.badge.good { "up" } },
            Self::Failed => html! { span.badge.bad { "failing" } },
        }
    }
}
