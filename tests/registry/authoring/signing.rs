//! The signatures that the server puts on artifacts.

use std::sync::LazyLock;

use base64::prelude::{BASE64_STANDARD, Engine};
use rsa::pkcs8::{EncodePrivateKey, LineEnding};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::tools::Workstation;
use crate::support::{Server, artifact, as_saved_on_windows, sha256, write_file};

static KEY: LazyLock<String> = LazyLock::new(|| {
    let key = rsa::PrivateKey::new(
        &mut getrandom::rand_core::UnwrapErr(getrandom::SysRng),
        2048,
    )
    .unwrap();
    key.to_pkcs8_pem(LineEnding::LF).unwrap().to_string()
});

fn settings(folder: &TempDir, key: impl AsRef<[u8]>) -> String {
    format!(
        "[signing]\nissuer = \"https://registry.test\"\nkey_file = {:?}",
        write_file(folder.path().join("key.pem"), key)
    )
}

fn signatures(resource: &Value) -> Vec<String> {
    let extensions = resource["meta"]["extension"]
        .as_array()
        .into_iter()
        .flatten();
    let token = |data: &str| String::from_utf8(BASE64_STANDARD.decode(data).unwrap()).unwrap();
    extensions
        .filter_map(|extension| extension["valueSignature"]["data"].as_str())
        .map(token)
        .collect()
}

#[test]
fn nothing_is_signed_without_a_key_and_a_bad_key_stops_the_start() {
    let server = Server::start();
    let folder = tempfile::tempdir().unwrap();
    assert!(
        signatures(
            &server
                .put_resource(&artifact("Library", "a", json!({})))
                .json()
        )
        .is_empty()
    );
    server
        .get("/.well-known/jwks")
        .expect_error(404, "[signing]");
    Server::with()
        .config(&settings(&folder, "secret words"))
        .run_in(&folder)
        .failure("openssl genrsa");
}

#[test]
fn an_artifact_that_is_sent_back_keeps_one_signature() {
    let folder = tempfile::tempdir().unwrap();
    let server = Server::with()
        .config(&settings(&folder, as_saved_on_windows(&KEY)))
        .start();
    let mut stored = server
        .put_resource(&artifact("Library", "a", json!({})))
        .json();
    assert_eq!(server.put_resource(&stored).json(), stored);
    stored["title"] = "Changed".into();
    let changed = signatures(&server.put_resource(&stored).json());
    assert!(changed.len() == 1 && changed != signatures(&stored));
    assert!(
        server.json("/.well-known/jwks.json")["keys"][0]
            .get("d")
            .is_none()
    );
}

#[test]
#[ignore = "needs jose"]
fn a_signature_verifies_with_another_library_against_the_published_keys() {
    let folder = tempfile::tempdir().unwrap();
    let server = Server::with().config(&settings(&folder, &*KEY)).start();
    server.store(&[artifact("Library", "a", json!({ "title": "Größe" }))]);
    server.author("Library/a/$release", json!({})).expect(200);
    let mut stored = server.json("/fhir/r4/Library/a");
    let workstation = Workstation::new(&server, "");
    let token = signatures(&stored).remove(0);
    let verify = |token: &str| {
        workstation.run_script(
            "verify-signature.mjs",
            &format!("{}/.well-known/jwks {token}", server.url),
        )
    };

    stored
        .as_object_mut()
        .unwrap()
        .retain(|key, _| !["id", "text", "meta"].contains(&key.as_str()));
    assert_eq!(
        verify(&token).success().json(),
        json!({ "iss": "https://registry.test", "hash": sha256(stored.to_string().as_bytes()) })
    );
    verify(&token.replacen(".eyJpc3MiOiJodHRwcz", ".eyJpc3MiOiJodHRwaz", 1))
        .failure("signature verification failed");
}
