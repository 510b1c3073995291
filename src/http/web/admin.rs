//! The administrators' pages of users and of the audit log, and the tabs that all their pages have.

use actix_web::HttpResponse;
use maud::{Markup, html};

use super::components::{TabLink, date, date_and_time, pager, short, snippet, table, tabs};
use super::page::{WebPage, page_number, render};
use super::site::Site;
use crate::access::{AuditEntry, AuditPage, AuditQuery, UserView};
use crate::browse::Paged;
use crate::error::Result;
use crate::http::call::Call;
use crate::package::PackageName;
use crate::text::path_segment;

const ROWS_PER_PAGE: usize = 100;

/// One of the administrators' pages.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum AdminTab {
    Health,
    Users,
    AuditLog,
}

impl AdminTab {
    const ALL: [Self; 3] = [Self::Health, Self::Users, Self::AuditLog];

    fn title(self) -> &'static str {
        match self {
            Self::Health => "Health",
            Self::Users => "Users",
            Self::AuditLog => "Audit log",
        }
    }

    fn path(self) -> &'static str {
        match self {
            Self::Health => "admin",
            Self::Users => "admin/users",
            Self::AuditLog => "admin/audit",
        }
    }

    /// Puts the heading and the row of tabs above this tab's content.
    pub(super) fn page(self, site: &Site, content: Markup) -> WebPage {
        let links = Self::ALL.map(|tab| TabLink {
            title: tab.title(),
            href: site.page(tab.path()),
            is_current: tab == self,
        });
        let content = html! {
            h1 { "Administration" }
            (tabs(links))
            (content)
        };
        WebPage::new(self.title(), content)
    }
}

pub async fn users(call: &Call<'_>) -> Result<HttpResponse> {
    let all_users = call.services.access.users(call.caller())?;
    let users = Paged::of(all_users, page_number(call)?, ROWS_PER_PAGE);

    render(call, move |site| {
        let rows = users.items.iter().map(|user| user_row(site, user));
        let content = html! {
            (table("Users", &["User", "E-mail", "Teams", "Added"], rows))
            (pager(site, &users))
            (snippet("To add one", "fhir-registry user add NAME --password-stdin --team TEAM"))
        };
        AdminTab::Users.page(site, content)
    })
    .await
}

fn user_row(site: &Site, user: &UserView) -> Markup {
    let audit_url = site.page(&format!("admin/audit?user={}", path_segment(&user.name)));
    html! {
        tr {
            td {
                a.name href=(audit_url) { (user.name) }
                @if user.admin {
                    span.badge.warn { "administrator" }
                }
            }
            td { (user.email.as_deref().unwrap_or_default()) }
            td {
                @for team in &user.teams {
                    span.badge { (team) }
                }
            }
            td {
                @if let Some(time) = user.created { (date(time)) }
            }
        }
    }
}

/// Shows the audit log, newest first, for one package or user if the query names them.
pub async fn audit(call: &Call<'_>) -> Result<HttpResponse> {
    let package: Option<PackageName> = call.query("package")?;
    let user: Option<String> = call.query("user")?;
    let before = call.query("before")?;
    let query = AuditQuery {
        package: package.clone(),
        user: user.clone(),
        count: Some(ROWS_PER_PAGE),
        ..AuditQuery::default()
    };
    let access = &call.services.access;
    let log = access.audit_backwards(call.caller(), query, before).await?;

    render(call, move |site| {
        let content = html! {
            (audit_filter(package.as_ref(), user.as_deref()))
            (audit_table(site, &log))
        };
        AdminTab::AuditLog.page(site, content)
    })
    .await
}

fn audit_filter(package: Option<&PackageName>, user: Option<&str>) -> Markup {
    html! {
        form.row {
            label {
                "Package"
                input name="package" value=[package];
            }
            label {
                "User"
                input name="user" value=[user];
            }
            button { "Filter" }
        }
    }
}

fn audit_table(site: &Site, log: &AuditPage) -> Markup {
    let rows = log.entries.iter().map(audit_row);
    html! {
        (table("Audit log", &["Time", "Who", "Action", "Of", "Detail"], rows))
        @if let Some(position) = log.next {
            p.pager {
                a.button href=(site.current_page_with("before", position)) { "Earlier" }
            }
        }
    }
}

fn audit_row(entry: &AuditEntry) -> Markup {
    html! {
        tr {
            td { (date_and_time(entry.time)) }
            td {
                (entry.user)
                @if let Some(address) = &entry.address {
                    p { (address) }
                }
            }
            td.tight { (entry.action) }
            td {
                @if let Some(package) = &entry.package { (package) }
                @if let Some(account) = &entry.account { (account) }
            }
            td { (short(&entry.detail)) }
        }
    }
}
