//! The sizes and counts of packages and requests.

use std::io::Read;

use base64::prelude::{BASE64_STANDARD, Engine};
use flate2::Compression;
use reqwest::Method;
use serde_json::{Value, json};

use super::{MEGABYTE, capped, holds_up_to, padded, takes_up_to};
use crate::support::terms::{code_system, url};
use crate::support::{Package, Send, eventually, sha1, write_file};

/// A tarball with a manifest of 64 bytes, and files of blanks.
fn with_files(
    name: &str,
    sizes: impl Iterator<Item = usize>,
    extension: &str,
    level: Compression,
) -> Vec<u8> {
    let mut archive = tar::Builder::new(flate2::write::GzEncoder::new(Vec::new(), level));
    let mut add = |path: String, start: &str, size: usize| {
        let mut header = tar::Header::new_ustar();
        header.set_size(size as u64);
        archive
            .append_data(
                &mut header,
                path,
                start
                    .as_bytes()
                    .chain(std::io::repeat(b' '))
                    .take(size as u64),
            )
            .unwrap();
    };
    add(
        "package/package.json".to_owned(),
        &Package::plain(name, "1.0.0").manifest.to_string(),
        64,
    );
    for (index, size) in sizes.enumerate() {
        add(
            format!("package/{index}.{extension}"),
            &json!({ "resourceType": "Basic", "id": index.to_string() }).to_string(),
            size,
        );
    }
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

/// With `E2E_EXHAUSTIVE`, these have their default values, which takes a release build and gigabytes.
#[test]
fn each_limit_in_the_settings_is_exact() {
    let defaults = [
        1024 * MEGABYTE,
        4096 * MEGABYTE,
        200_000,
        256 * MEGABYTE,
        256 * MEGABYTE,
        50_000,
    ];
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
    let settings: String = names
        .iter()
        .zip(limits)
        .map(|(name, limit)| format!("{name} = {limit}\n"))
        .collect();
    let server = capped().config(&format!("[limits]\n{settings}")).start();
    let [upload, unpacked, entries, file, request, bundle] = limits;

    let envelope = envelope_of_nearly(upload);
    takes_up_to(upload, (413, "max_upload_size"), |size| {
        server
            .as_admin(Method::PUT, "/a.upload")
            .body(padded(&envelope, size))
            .reply()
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
        server.post_tarball(with_files(
            "a.entries",
            std::iter::repeat_n(64, count - 1),
            "json",
            Compression::fast(),
        ))
    });
    takes_up_to(file, (413, "max_file_size"), |size| {
        server.post_tarball(with_files(
            "a.file",
            [size].into_iter(),
            "json",
            Compression::fast(),
        ))
    });
    takes_up_to(request, (413, "max_fhir_request_size"), |size| {
        server
            .as_admin(Method::POST, "/fhir/r4/Basic")
            .body(padded(json!({ "resourceType": "Basic" }), size))
            .reply()
    });
    takes_up_to(bundle, (413, "max_bundle_entries"), |count| {
        let entry = json!({ "resource": { "resourceType": "Basic" }, "request": { "method": "POST", "url": "Basic" } });
        server.post_bundle("transaction", vec![entry; count].into())
    });
    takes_up_to(512, (413, "max_json_depth"), |depth| {
        let resource = format!(
            r#"{{"resourceType": "Basic", "x": {}{}}}"#,
            "[".repeat(depth - 1),
            "]".repeat(depth - 1)
        );
        server.post_tarball(
            Package::new("a.deep", "1.0.0")
                .file("deep.json", resource)
                .tarball(),
        )
    });
}

/// An allocator that kept the addresses would leave too little room for the next large request.
#[test]
fn the_largest_fhir_request_fits_under_the_cap_and_its_room_is_given_back() {
    let server = capped().start();
    let body = padded(json!({ "resourceType": "Basic" }), 256 * MEGABYTE);
    server
        .as_admin(Method::POST, "/fhir/r4/Basic")
        .body(body)
        .reply()
        .expect(201);
    let data_in_kilobytes = || {
        let status = std::fs::read_to_string(format!("/proc/{}/status", server.pid())).unwrap();
        status
            .split_whitespace()
            .skip_while(|word| *word != "VmData:")
            .nth(1)
            .unwrap()
            .parse::<usize>()
            .unwrap()
    };
    eventually("half of the cap is free", || {
        data_in_kilobytes() * 1024 < 768 * MEGABYTE
    });
}

#[test]
fn each_fixed_limit_on_packages_is_exact() {
    let server = capped().start();
    let letters = |count| "a".repeat(count);
    let publish = |package: Package| server.post_tarball(package.tarball());
    takes_up_to(214, (400, "name"), |length| {
        publish(Package::new(&letters(length), "1.0.0"))
    });
    takes_up_to(128, (400, "version"), |length| {
        publish(Package::new(
            "a.b",
            &format!("1.0.0-{}", letters(length - 6)),
        ))
    });
    server.publish(&Package::new("a.b", "1.0.0"));
    takes_up_to(128, (400, "tag"), |length| {
        server
            .as_admin(
                Method::PUT,
                &format!("/-/package/a.b/dist-tags/{}", letters(length)),
            )
            .json("1.0.0")
            .reply()
    });
    takes_up_to(MEGABYTE, (413, "package.json"), |size| {
        let mut package = Package::plain("a.manifest", "1.0.0");
        let manifest = padded(package.manifest.take(), size);
        publish(package.file("package.json", manifest))
    });
    takes_up_to(4096, (400, "4,096"), |length| {
        server.put_envelope(
            "a.b",
            &json!({ "versions": { "1.0.0": { "deprecated": letters(length) } } }),
        )
    });

    let is_found_by_url_of = |length| {
        let library = json!({ "resourceType": "Library", "url": letters(length) });
        publish(
            Package::new(&format!("a.url{length}"), "1.0.0").file("r.json", library.to_string()),
        )
        .expect(201);
        server.json(&format!("/fhir/r4/Library?url={}", letters(length)))["total"] == 1
    };
    holds_up_to(2048, is_found_by_url_of);
    takes_up_to(10_000, (400, "10,000"), |count| {
        let members = (2..count)
            .map(|number| (format!("m{number}"), json!(1)))
            .chain([
                ("resourceType".into(), json!("Basic")),
                ("id".into(), json!("a")),
            ]);
        server.put_resource(&Value::Object(members.collect()))
    });
}

#[test]
fn each_limit_on_what_comes_with_a_package_is_exact() {
    let server = capped().start();
    holds_up_to(1024, |length| {
        let name = format!("a.path{length}");
        let extension = format!("{}.json", "a".repeat(length - "package/0..json".len()));
        server
            .post_tarball(with_files(
                &name,
                [64].into_iter(),
                &extension,
                Compression::fast(),
            ))
            .expect(201);
        server.report(&format!("{name}/1.0.0"))["skipped"] == json!([])
    });
    holds_up_to(32, |depth| {
        let name = format!("a.depth{depth}");
        server.publish(
            &Package::new(&name, "1.0.0")
                .with("deep", (0..depth).fold(json!(1), |inner, _| json!([inner]))),
        );
        server.json(&format!("/{name}"))["versions"]["1.0.0"]
            .get("deep")
            .is_some()
    });
    // What counts is what is kept, so quotes and commas are too few to matter.
    for (size, status) in [(16 * MEGABYTE - 2048, 201), (16 * MEGABYTE, 413)] {
        let mut envelope = Package::plain(&format!("a.beside{size}"), "1.0.0").envelope("latest");
        envelope["versions"]["1.0.0"]["readme"] = "a".repeat(size).into();
        server
            .put_envelope(&format!("a.beside{size}"), &envelope)
            .expect(status);
    }
    holds_up_to(64 * MEGABYTE, |size| {
        write_file(
            server.path("project/package.json"),
            padded(json!({ "dependencies": { "a.path1024": "1.0.0" } }), size),
        );
        let ran = server.run(&["mirror", "--project", "project"]);
        assert_eq!(ran.succeeded, !ran.err.contains("64 MB"), "{}", ran.err);
        ran.succeeded
    });
}

#[test]
fn each_fixed_limit_on_requests_is_exact() {
    let server = capped().start();
    let letters = |count| "a".repeat(count);
    server.add_user("ada", &[]);
    let change_user = |order: Value| {
        server
            .as_admin(Method::PATCH, "/-/api/v1/users/ada")
            .json(&order)
            .reply()
    };
    let make_token = |order: Value| {
        server
            .as_admin(Method::POST, "/-/api/v1/users/ada/tokens")
            .json(&order)
            .reply()
    };
    takes_up_to(16 * MEGABYTE, (413, "16 MB"), |size| {
        server
            .as_admin(Method::PATCH, "/-/api/v1/users/ada")
            .body(padded("{}", size))
            .reply()
    });
    takes_up_to(MEGABYTE, (413, "1 MB"), |size| {
        server
            .request(Method::POST, "/-/api/v1/mirror")
            .body(padded(json!({ "evictable": true }), size))
            .reply()
    });
    takes_up_to(16 * MEGABYTE, (401, "token"), |size| {
        server
            .request(Method::POST, "/fhir/r4/Library/_search")
            .body(padded("", size))
            .reply()
    });
    takes_up_to(1024, (400, "1,024"), |length| {
        change_user(json!({ "password": letters(length) }))
    });
    takes_up_to(128, (400, "128"), |length| {
        server
            .as_admin(
                Method::POST,
                &format!("/-/api/v1/users/{}", letters(length)),
            )
            .json(&json!({}))
            .reply()
    });
    holds_up_to(128, |length| {
        server
            .get_with("/-/ping", "x-request-id", &letters(length))
            .header("x-request-id")
            == letters(length)
    });
    takes_up_to(254, (400, "254"), |length| {
        change_user(json!({ "email": letters(length) }))
    });
    takes_up_to(1000, (400, "1,000"), |count| {
        change_user(
            json!({ "addTeams": (0..count).map(|team| team.to_string()).collect::<Vec<_>>() }),
        )
    });
    takes_up_to(200, (400, "200"), |length| {
        make_token(json!({ "name": letters(length) }))
    });
    takes_up_to(100, (400, "100"), |count| {
        make_token(json!({ "match": vec!["a.*"; count] }))
    });
    takes_up_to(1000, (400, "1,000"), |count| {
        server.get(&format!(
            "/fhir/r4/Library?name={}",
            vec!["a"; count].join(",")
        ))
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
