use std::fs;

use parking_lot::Mutex;
use reqwest::Method;

use crate::support::{Package, Send, Server, at_once, eventually, files_under};

#[test]
fn everything_acknowledged_survives_a_kill_among_concurrent_publishes() {
    let mut server = Server::start();
    let acknowledged = Mutex::new(Vec::new());
    for round in 0..3 {
        at_once(5, |thread| {
            if thread == 0 {
                eventually("some publishes are done", || acknowledged.lock().len() >= 8 * (round + 1));
                return server.signal("KILL");
            }
            for index in 0.. {
                let version = format!("{round}.{thread}.{index}");
                let tarball = Package::new("acme.a", &version).value_set("v").tarball();
                let Some(reply) = server.as_admin(Method::POST, "/publish").body(tarball.clone()).try_reply() else {
                    return;
                };
                reply.expect(201);
                acknowledged.lock().push((version, tarball));
            }
        });
        server.restart();
        for (version, tarball) in acknowledged.lock().iter() {
            assert_eq!(server.download(&format!("/acme.a/{version}")), *tarball);
        }
        // What was not acknowledged is whole or absent.
        let listed = server.versions("acme.a");
        listed.iter().for_each(|version| drop(server.json(&format!("/fhir/packages/acme.a/{version}/ValueSet/v"))));
        assert_eq!(server.json("/fhir/r4/ValueSet")["total"], listed.len());
    }
}

#[test]
fn whatever_is_derived_is_rebuilt_when_it_is_deleted_or_damaged() {
    let mut server = Server::with().args(&["--public-url", "https://registry.test"]).start();
    server.publish(&Package::new("acme.a", "1.0.0").value_set("v").file("bad.json", "{"));
    server.put_envelope("acme.a", &Package::new("acme.a", "2.0.0").value_set("v").envelope("next")).expect(201);
    let views = |server: &Server| {
        ["/acme.a", "/fhir/r4/ValueSet", "/-/api/v1/packages/acme.a/1.0.0"].map(|path| server.json(path))
    };
    let before = views(&server);

    for derived in [&["catalog"][..], &["index"], &["packs"], &["catalog", "index", "packs"]] {
        for is_deleted in [true, false] {
            server.kill();
            for folder in derived.iter().map(|name| server.path(&format!("storage/{name}"))) {
                match is_deleted {
                    true => fs::remove_dir_all(folder).unwrap(),
                    false => files_under(&folder).iter().for_each(|file| fs::write(file, "not what was here").unwrap()),
                }
            }
            server.restart();
            assert_eq!(views(&server), before, "{derived:?}");
        }
    }
}

#[test]
fn a_damaged_tarball_is_never_served() {
    let mut server = Server::start();
    for (version, size) in [("1.0.0", 1000), ("2.0.0", 2 << 20)] {
        let mut tarball = server.publish(&Package::new("acme.a", version).padded(size));
        let blob = server.blob_of(&tarball);
        tarball[500] ^= 1;
        fs::write(blob, tarball).unwrap();
        server.restart();
        server.get(&format!("/acme.a/{version}")).expect_error(500, "damaged");
    }
}
