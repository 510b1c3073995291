//! How much of a long or deep text is searched and shown.

use serde_json::json;

use super::{capped, holds_up_to};
use crate::support::artifacts::library;
use crate::support::terms::{code_system, with};
use crate::support::{Package, artifact};

#[test]
fn each_limit_on_what_is_searched_is_exact() {
    let server = capped().start();
    let ending_in = |last: char, length: usize| format!("{}{last}", "a".repeat(length - 1));
    holds_up_to(16_000, |length| {
        let members = json!({ "description": ending_in('z', length) });
        server.store(&[with(library(&format!("long{length}"), "1", &[]), members)]);
        server
            .found("r4/Library?description:contains=z")
            .contains(&format!("long{length}"))
    });
    // Equal titles are in one order whichever way they are sorted.
    holds_up_to(200, |length| {
        let titled = |last| {
            with(
                library(&format!("{last}{length}"), "1", &[]),
                json!({ "title": ending_in(last, length) }),
            )
        };
        server.store(&['y', 'z'].map(titled));
        let sorted = |key| {
            server.found(&format!(
                "r4/Library?_id=y{length}-1,z{length}-1&_sort={key}"
            ))
        };
        sorted("title") != sorted("-title")
    });
    holds_up_to(72, |depth| {
        let deepest = json!([{ "code": format!("c{depth}") }]);
        let concepts = (0..depth).fold(
            deepest,
            |inner, level| json!([{ "code": format!("{level}"), "concept": inner }]),
        );
        server.store(&[with(
            code_system(&format!("deep{depth}"), "1", &[]),
            json!({ "concept": concepts }),
        )]);
        server
            .get(&format!("/fhir/r4/CodeSystem?code=c{depth}&_summary=count"))
            .json()["total"]
            == 1
    });
}

#[test]
fn each_limit_on_what_a_page_shows_is_exact() {
    let server = capped().start();
    let is_shown_whole = |version: String, narrative: String| {
        let resource = artifact("Basic", "b", json!({ "text": { "div": narrative } }));
        server.publish(&Package::new("a.b", &version).resource(&resource));
        let page = server
            .get(&format!(
                "/-/web/packages/a.b/{version}/Basic/b?view=narrative"
            ))
            .expect(200)
            .text();
        assert!(
            page.contains("zzz") || page.contains("shown in full"),
            "{page:.3000}"
        );
        !page.contains("shown in full")
    };
    holds_up_to(150 * 1024, |size| {
        is_shown_whole(format!("1.0.{size}"), "z".repeat(size))
    });
    holds_up_to(200, |depth| {
        is_shown_whole(
            format!("2.0.{depth}"),
            format!("{}zzz", "<div>".repeat(depth)),
        )
    });

    holds_up_to(1000, |count| {
        let name = format!("a.changes{count}");
        let codes: Vec<_> = (0..=count).map(|code| code.to_string()).collect();
        let codes: Vec<_> = codes.iter().map(String::as_str).collect();
        for (version, codes) in [("1.0.0", &codes[..1]), ("2.0.0", &codes)] {
            server
                .publish(&Package::new(&name, version).resource(&code_system("s", version, codes)));
        }
        let printed = server.run(&["diff", &name, "1.0.0", "2.0.0"]).success().out;
        assert!(printed.lines().count() > 1000, "{printed}");
        !printed.contains("and 1 more")
    });
}
