//! The pages for search, packages and resources.

use reqwest::Method;
use serde_json::json;

use super::{attributes, guide, words};
use crate::support::terms::{all_of, code_system, url, value_set};
use crate::support::{Package, Send, Server, artifact, as_saved_on_windows};

const GUIDE: &str = "/-/web/packages/acme.guide/2.0.0";

fn stocked(server: Server) -> Server {
    server.publish(&Package::new("acme.base", "1.0.0").with("license", "MIT"));
    for version in ["1.0.0", "2.0.0"] {
        server.publish(&guide(version, "plain"));
    }
    server
}

#[test]
fn an_empty_registry_says_how_to_publish() {
    let server = Server::start();
    server.shows(
        "/",
        &[
            "Publish the first package",
            &format!("npm login --registry {}", server.url),
        ],
    );
    assert_eq!(
        server.get_with("/", "accept", "application/json").json()["name"],
        "fhir-registry"
    );
    assert!(!words(&stocked(server).shows("/", &["acme.guide 2.0.0"])).contains("first package"));
}

#[test]
fn one_box_finds_packages_resources_and_codes() {
    let server = stocked(Server::start());
    server.store(&[artifact("Library", "own", json!({ "title": "Größe" }))]);
    let search = |query: &str, phrases: &[&str]| {
        words(&server.shows(&format!("/-/web/search?q={query}"), phrases))
    };
    search("ACME+guide", &["Packages acme.guide 2.0.0"]);
    assert!(
        !search(
            "acme+pat",
            &["Acme Patient StructureDefinition", "acme.guide 2.0.0"]
        )
        .contains("1.0.0")
    );
    search("body+weight", &["Acme Patient"]);
    search("grosse&origin=written", &["Größe Library"]);
    for query in ["crimson", "deep+r&type=code"] {
        search(query, &["crimson Deep red Defined by paint"]);
    }
    search(
        &url("colours"),
        &[
            "Who holds",
            "2.0.0 acme.guide 2.0.0",
            "1.0.0 acme.guide 1.0.0",
        ],
    );
    assert!(!search(&url("colours|1.0.0"), &["acme.guide 1.0.0"]).contains("2.0.0"));
    for filter in ["release=r5", "type=ValueSet", "origin=cached"] {
        search(&format!("acme&{filter}"), &["Nothing was found"]);
    }
    server.unpublish("acme.base");
    search("acme.base", &["Nothing was found"]);
}

#[test]
fn a_package_page_says_what_is_in_it_what_it_needs_and_how_to_use_it() {
    let mut server = stocked(Server::start());
    let tarball = server.download("/acme.guide/2.0.0");
    let sha256 = crate::support::sha256(&tarball);
    let sushi = format!("FPL_REGISTRY={} sushi build", server.url);
    let facts = [
        "FHIR R4",
        "Origin published",
        "Downloads 1",
        &sha256,
        "2.0.0 latest",
        "ValueSet 1",
        "broken.json",
        "Dependencies acme.base 1.0.0",
        &sushi,
        "fhir-settings.json",
    ];
    assert!(
        server
            .shows(GUIDE, &facts)
            .contains("<strong>bold</strong>")
    );
    server.shows(
        "/-/web/packages/acme.base/latest",
        &["MIT", "Dependants acme.guide 2.0.0 acme.guide 1.0.0"],
    );
    assert!(
        !words(&server.shows(
            &format!("{GUIDE}/resources?q=COLOUR"),
            &["colours ValueSet"]
        ))
        .contains("survey")
    );
    assert!(
        words(
            &server
                .get("/-/web/packages/acme.guide/9.0.0")
                .expect(404)
                .text()
        )
        .contains("the latest version is 2.0.0")
    );

    server.publish(
        &Package::plain("@acme/tool", "1.0.0")
            .with("deprecated", "use another")
            .file("Readme.MD", as_saved_on_windows("Größe\n")),
    );
    server.shows(
        "/-/web/packages/@acme/tool/1.0.0",
        &["Deprecated. use another", "README Größe"],
    );
    server.signal("TERM");
    server.wait();
    server.restart();
    server.shows(GUIDE, &["Downloads 1"]);
}

#[test]
fn a_graph_marks_what_is_missing_and_where_versions_meet() {
    let server = stocked(Server::start());
    server.publish(&Package::new("acme.base", "2.0.0").needs("acme.app", "1.0.0"));
    server.publish(
        &Package::new("acme.app", "1.0.0")
            .needs("acme.guide", "2.0.0")
            .needs("acme.base", "2.0.0")
            .needs("acme.absent", "1.0.0"),
    );
    let page = server.shows(
        "/-/web/packages/acme.app/1.0.0/graph",
        &["It needs 4 in all. 1 missing; 2 in more than one version"],
    );
    let picture = page
        .split_once("<svg")
        .unwrap()
        .1
        .split_once("</svg>")
        .unwrap()
        .0;
    assert!(attributes(picture, "href").contains(&GUIDE.to_owned()));
    assert_eq!(
        attributes(picture, "class"),
        ["root", "clash", "missing", "clash"]
    );
    server.shows(
        &format!("{GUIDE}/Library/logic?view=graph"),
        &["colours 2.0.0 plain", "example.org/absent missing"],
    );
}

#[test]
fn each_kind_of_resource_has_its_view() {
    let server = stocked(Server::start());
    let view = |path: &str, phrases: &[&str]| server.shows(&format!("{GUIDE}/{path}"), phrases);
    let tree = view(
        "StructureDefinition/patient",
        &[
            "identifier 1..* Sliced by system, open identifier:mrn system S",
            "Binding colours (required)",
        ],
    );
    assert!(
        attributes(&tree, "href").contains(&format!("{GUIDE}/ValueSet/colours")),
        "a link stays within its package's version"
    );
    view(
        "StructureDefinition/patient?view=snapshot",
        &["published without a snapshot"],
    );
    view("ValueSet/colours", &["4 codes", "crimson Deep red paint"]);
    assert!(!view("ValueSet/colours?q=blue", &["1 code "]).contains("crimson"));
    server.store(&[value_set("far", "1.0.0", all_of("absent"))]);
    server.shows(
        "/-/web/fhir/r4/ValueSet/far",
        &["It cannot be expanded", "include all codes"],
    );
    view(
        "ValueSet/colours?view=definition",
        &["include all codes paint"],
    );
    view(
        "ValueSet/colours?view=used-by",
        &["Acme Patient", "logic Library", "survey Questionnaire"],
    );
    assert!(view("CodeSystem/paint", &["red RED crimson Deep red plain"]).contains("branch d1"));
    view("Library/logic", &["library Logic // plain"]);
    view(
        "Library/logic?view=uses",
        &["colours acme.guide 2.0.0", "absent missing"],
    );
    view("Library/logic?view=narrative", &["Told by its author"]);
    view("Library/logic?view=json", &["resourceType"]);
    view(
        "Questionnaire/survey",
        &["eyes plain Answers colours choice 0..1"],
    );
}

#[test]
fn long_resources_are_paged_without_loss() {
    let server = Server::start();
    let codes: Vec<_> = (0..5000).map(|number| format!("c{number}")).collect();
    server.store(&[code_system(
        "big",
        "1.0.0",
        &codes.iter().map(String::as_str).collect::<Vec<_>>(),
    )]);
    for view in ["concepts", "json"] {
        let pages = server.crawl(
            vec![format!("/-/web/fhir/r4/CodeSystem/big?view={view}&page=1")],
            |link| link.contains("&page=") && link.starts_with("/-/web/fhir"),
        );
        assert!(pages.len() > 2 && pages.iter().all(|(_, page)| page.len() < 300 * 1024));
        let text: String = pages
            .iter()
            .map(|(_, page)| words(page).replace("&quot;", " ") + " ")
            .collect();
        assert_eq!(
            text.split(' ')
                .filter(|word| {
                    word.strip_prefix('c')
                        .is_some_and(|rest| rest.parse::<u32>().is_ok())
                })
                .collect::<Vec<_>>(),
            codes
        );
    }
}

#[test]
fn a_browser_gets_a_page_at_a_read_url_and_programs_get_what_they_always_did() {
    let server = stocked(Server::start());
    let read = "/fhir/packages/acme.guide/2.0.0/ValueSet/colours";
    let browser = "text/html,application/xhtml+xml,*/*;q=0.8";
    let java = "text/html, image/gif, image/jpeg, *; q=.2, */*; q=.2";
    let page = server.get_with(read, "accept", browser).expect(200);
    assert!(
        words(&page.text()).contains("4 codes")
            && page
                .header("content-security-policy")
                .contains("default-src 'none'")
    );
    for (path, accept) in [(read, java), (&format!("{read}?_format=json"), browser)] {
        assert_eq!(
            server.get_with(path, "accept", accept).json()["id"],
            "colours"
        );
    }
    for path in ["/acme.guide/2.0.0", "/acme.guide/-/acme.guide-2.0.0.tgz"] {
        assert_eq!(
            server.get_with(path, "accept", "text/html").body,
            guide("2.0.0", "plain").tarball()
        );
    }
}

#[test]
fn every_link_works_under_a_path_prefix() {
    let server = stocked(
        Server::with()
            .args(&["--public-url", "https://example.test/registry"])
            .start(),
    );
    let pages = server.crawl(vec!["/registry/".to_owned()], |link| {
        assert!(link.starts_with("/registry/"), "{link}");
        !link.contains("next=")
    });
    assert!(pages.len() > 80, "{}", pages.len());
    assert!(
        pages
            .iter()
            .flat_map(|(_, page)| attributes(page, "action"))
            .all(|action| action.starts_with("/registry/"))
    );
    let login = server
        .request(Method::POST, "/registry/-/web/login")
        .body(format!("password={}&next=/-/web/admin", server.token))
        .reply();
    assert_eq!(login.header("location"), "/registry/-/web/admin");
    assert!(
        login
            .header("set-cookie")
            .ends_with("; Path=/registry/; Max-Age=43200; HttpOnly; SameSite=Lax; Secure")
    );
}

#[test]
fn markup_that_is_nested_without_end_is_not_parsed() {
    let server = Server::start();
    server.publish(&Package::new("acme.deep", "1.0.0").file("README.md", "<div>".repeat(100_000)));
    server.shows("/-/web/packages/acme.deep/1.0.0", &["nested too deeply"]);
}
