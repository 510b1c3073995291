//! Each limit, from just below and just above, in a server whose memory and processor time are capped.

use std::io::Read;

use base64::prelude::{BASE64_STANDARD, Engine};
use flate2::Compression;
use reqwest::Method;
use serde_json::{Value, json};

use crate::support::terms::{code_system, url};
use crate::support::{Package, Reply, Send, Server, sha1};

pub const CAPS: &str = "ulimit -d 1572864; ulimit -t 300";
pub const MEGABYTE: usize = 1 << 20;

#[track_caller]
pub fn takes_up_to(limit: usize, (status, words): (u16, &str), send: impl Fn(usize) -> Reply) {
    send(limit + 1).expect_error(status, words);
    let at_the_limit = send(limit);
    assert!(at_the_limit.status < 300, "{words}: {:.300}", at_the_limit.text());
}

/// A tarball with a manifest of 64 bytes, and files of blanks.
fn with_files(name: &str, sizes: impl Iterator<Item = usize>, extension: &str, level: Compression) -> Vec<u8> {
    let mut archive = tar::Builder::new(flate2::write::GzEncoder::new(Vec::new(), level));
    let mut add = |path: String, start: &str, size: usize| {
        let mut header = tar::Header::new_ustar();
        header.set_size(size as u64);
        archive
            .append_data(&mut header, path, start.as_bytes().chain(std::io::repeat(b' ')).take(size as u64))
            .unwrap();
    };
    add("package/package.json".to_owned(), &Package::plain(name, "1.0.0").manifest.to_string(), 64);
    sizes.enumerate().for_each(|(index, size)| {
        add(
            format!("package/{index}.{extension}"),
            &json!({ "resourceType": "Basic", "id": index.to_string() }).to_string(),
            size,
        )
    });
    archive.into_inner().unwrap().finish().unwrap()
}

/// The tarball must take up nearly all of it, since the rest has a limit of its own.
fn envelope_of_nearly(size: usize) -> String {
    let files = std::iter::repeat_n((size / 4 * 3 - size / 128) / 4, 4);
    let tarball = with_files("a.upload", files, "bin", Compression::none());
    let mut envelope = Package::plain("a.upload", "1.0.0").envelope("latest");
    envelope["versions"]["1.0.0"]["dist"] = json!({ "shasum": sha1(&tarball) });
    envelope["_attachments"]["a.upload-1.0.0.tgz"] =
        json!({ "data": BASE64_STANDARD.encode(&tarball), "length": tarball.len() });
    envelope.to_string()
}

pub fn padded(text: impl ToString, size: usize) -> Vec<u8> {
    let mut bytes = text.to_string().into_bytes();
    bytes.resize(size, b' ');
    bytes
}

/// With `E2E_EXHAUSTIVE`, these have their default values, which takes a release build and gigabytes.
#[test]
fn each_limit_in_the_settings_is_exact() {
    let defaults = [1024 * MEGABYTE, 4096 * MEGABYTE, 200_000, 256 * MEGABYTE, 256 * MEGABYTE, 50_000];
    let limits = if std::env::var_os("E2E_EXHAUSTIVE").is_some() {
        defaults
    } else {
        [MEGABYTE, 4 * MEGABYTE, 200, MEGABYTE, MEGABYTE, 50]
    };
    let names = [
        "max_upload_size",
        "max_unpacked_size",
        "max_entries",
        "max_file_size",
        "max_fhir_request_size",
        "max_bundle_entries",
    ];
    let settings = String::from_iter(names.iter().zip(limits).map(|(name, limit)| format!("{name} = {limit}\n")));
    let server = Server::with().after(CAPS).config(&format!("[limits]\n{settings}")).start();
    let [upload, unpacked, entries, file, request, bundle] = limits;

    let envelope = envelope_of_nearly(upload);
    takes_up_to(upload, (413, "max_upload_size"), |size| {
        server.as_admin(Method::PUT, "/a.upload").body(padded(&envelope, size)).reply()
    });
    takes_up_to(unpacked, (413, "max_unpacked_size"), |size| {
        server.post_tarball(with_files(
            "a.unpacked",
            std::iter::repeat_n(file, (size - 64) / file).chain([(size - 64) % file]),
            "bin",
            Compression::fast(),
        ))
    });
    takes_up_to(entries, (413, "max_entries"), |count| {
        server.post_tarball(with_files("a.entries", std::iter::repeat_n(64, count - 1), "json", Compression::fast()))
    });
    takes_up_to(file, (413, "max_file_size"), |size| {
        server.post_tarball(with_files("a.file", [size].into_iter(), "json", Compression::fast()))
    });
    takes_up_to(request, (413, "max_fhir_request_size"), |size| {
        server.as_admin(Method::POST, "/fhir/r4/Basic").body(padded(json!({ "resourceType": "Basic" }), size)).reply()
    });
    takes_up_to(bundle, (413, "max_bundle_entries"), |count| {
        let entry = json!({ "resource": { "resourceType": "Basic" }, "request": { "method": "POST", "url": "Basic" } });
        server.post_bundle("transaction", vec![entry; count].into())
    });
    takes_up_to(512, (413, "max_json_depth"), |depth| {
        let resource =
            format!(r#"{{"resourceType": "Basic", "x": {}{}}}"#, "[".repeat(depth - 1), "]".repeat(depth - 1));
        server.post_tarball(Package::new("a.deep", "1.0.0").file("deep.json", resource).tarball())
    });
}

#[test]
fn each_fixed_limit_on_packages_is_exact() {
    let (server, letters) = (Server::with().after(CAPS).start(), |count| "a".repeat(count));
    let publish = |package: Package| server.post_tarball(package.tarball());
    takes_up_to(214, (400, "name"), |length| publish(Package::new(&letters(length), "1.0.0")));
    takes_up_to(128, (400, "version"), |length| {
        publish(Package::new("a.b", &format!("1.0.0-{}", letters(length - 6))))
    });
    server.publish(&Package::new("a.b", "1.0.0"));
    takes_up_to(128, (400, "tag"), |length| {
        server.as_admin(Method::PUT, &format!("/-/package/a.b/dist-tags/{}", letters(length))).json("1.0.0").reply()
    });
    takes_up_to(MEGABYTE, (413, "package.json"), |size| {
        let mut package = Package::plain("a.manifest", "1.0.0");
        let manifest = padded(package.manifest.take(), size);
        publish(package.file("package.json", manifest))
    });
    takes_up_to(4096, (400, "4,096"), |length| {
        server.put_envelope("a.b", &json!({ "versions": { "1.0.0": { "deprecated": letters(length) } } }))
    });

    let is_found_by_url_of = |length| {
        let library = json!({ "resourceType": "Library", "url": letters(length) });
        publish(Package::new(&format!("a.url{length}"), "1.0.0").file("r.json", library.to_string())).expect(201);
        server.json(&format!("/fhir/r4/Library?url={}", letters(length)))["total"] == 1
    };
    assert_eq!([2048, 2049].map(is_found_by_url_of), [true, false]);
    takes_up_to(10_000, (400, "10,000"), |count| {
        let members = (2..count)
            .map(|number| (format!("m{number}"), json!(1)))
            .chain([("resourceType".into(), json!("Basic")), ("id".into(), json!("a"))]);
        server.put_resource(&Value::Object(members.collect()))
    });
}

#[test]
fn each_fixed_limit_on_requests_is_exact() {
    let (server, letters) = (Server::with().after(CAPS).start(), |count| "a".repeat(count));
    server.add_user("ada", &[]);
    let change_user = |order: Value| server.as_admin(Method::PATCH, "/-/api/v1/users/ada").json(&order).reply();
    let make_token = |order: Value| server.as_admin(Method::POST, "/-/api/v1/users/ada/tokens").json(&order).reply();
    takes_up_to(16 * MEGABYTE, (413, "16 MB"), |size| {
        server.as_admin(Method::PATCH, "/-/api/v1/users/ada").body(padded("{}", size)).reply()
    });
    takes_up_to(MEGABYTE, (413, "1 MB"), |size| {
        server.request(Method::POST, "/-/api/v1/mirror").body(padded(json!({ "evictable": true }), size)).reply()
    });
    takes_up_to(16 * MEGABYTE, (401, "token"), |size| {
        server.request(Method::POST, "/fhir/r4/Library/_search").body(padded("", size)).reply()
    });
    takes_up_to(1024, (400, "1,024"), |length| change_user(json!({ "password": letters(length) })));
    takes_up_to(254, (400, "254"), |length| change_user(json!({ "email": letters(length) })));
    takes_up_to(1000, (400, "1,000"), |count| {
        change_user(json!({ "addTeams": Vec::from_iter((0..count).map(|team| team.to_string())) }))
    });
    takes_up_to(200, (400, "200"), |length| make_token(json!({ "name": letters(length) })));
    takes_up_to(100, (400, "100"), |count| make_token(json!({ "match": vec!["a.*"; count] })));
    takes_up_to(1000, (400, "1,000"), |count| {
        server.get(&format!("/fhir/r4/Library?name={}", vec!["a"; count].join(",")))
    });

    server.store(&[code_system("s", "1", &["a"])]);
    takes_up_to(1000, (400, "1,000"), |count| {
        let codings = vec![json!({ "system": url("s"), "code": "a" }); count];
        let parameters = json!([{ "name": "url", "valueUri": url("s") }, { "name": "codeableConcept", "valueCodeableConcept": { "coding": codings } }]);
        server
            .request(Method::POST, "/fhir/r4/CodeSystem/$validate-code")
            .json(&json!({ "resourceType": "Parameters", "parameter": parameters }))
            .reply()
    });
}
