//! A real browser. The scripts fail on any console error, request to another host or serious finding of axe-core.

use super::guide;
use crate::support::Server;
use crate::support::tools::Workstation;

const SCRIPT: &str = "</pre></title>\"'><script>window.ran=1</script><img src=http://127.0.0.1:9/x onerror=window.ran=1><svg onload=window.ran=1> \
    <a href=javascript:window.ran=1>a</a> [b](javascript:window.ran=1) ![c](http://127.0.0.1:9/c) <style>*{color:red}</style><iframe src=/></iframe>";

#[test]
#[ignore = "needs Chromium and npm"]
fn a_person_finds_a_binding_compares_versions_and_logs_npm_in() {
    let server = Server::start();
    server.add_user("ada", &[]);
    for version in ["1.0.0", "2.0.0"] {
        server.publish(&guide(version, "A guide"));
    }
    Workstation::new(&server, "")
        .run_script("journey.mjs", &format!("{} {}", server.url, server.token))
        .success();
}

#[test]
#[ignore = "needs Chromium"]
fn a_package_with_script_in_every_field_runs_none_of_it() {
    let server = Server::start();
    for (version, text) in [("1.0.0", "plain"), ("2.0.0", SCRIPT)] {
        server.publish(&guide(version, text).with("deprecated", text));
    }
    let starts = [
        "/",
        "/-/web/search?q=script",
        "/-/web/search?q=%22%3E%3Cscript%3Ewindow.ran=1%3C/script%3E",
    ]
    .map(str::to_owned);
    let pages = server.crawl(starts.into(), |link| {
        link.contains("/2.0.0") && !link.contains("next=")
    });
    let paths: Vec<_> = pages
        .iter()
        .filter(|(_, page)| !page.is_empty())
        .map(|(path, _)| path.as_str())
        .collect();
    assert!(
        pages
            .iter()
            .filter(|(_, page)| page.contains("window.ran"))
            .count()
            > 30
    );
    Workstation::new(&server, "")
        .run_script(
            "hostile.mjs",
            &format!("{} {}", server.url, paths.join(" ")),
        )
        .success();
}
