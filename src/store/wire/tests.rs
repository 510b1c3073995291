//! Pins the JSON of every kind of record, and checks that newer records are recognised.

use std::collections::BTreeSet;

use super::format_1::KINDS;
use super::peek::stated_kind;
use super::{decode_record, encode_record, is_newer_record, looks_readable};
use crate::store::record::Change;

/// Each kind of change as format 1 writes it, with and without its optional members. Words in
/// capitals stand for the texts in [`record_with`].
const CHANGES: &[&str] = &[
    r#"{"published":{"tarball":TARBALL,"tags":["latest","beta"]}}"#,
    r#"{"cached":{"tarball":TARBALL,"provenance":
        {"uplink":"up","released":null,"pinned":false,"repacked":true}}}"#,
    r#"{"cached":{"tarball":TARBALL,"provenance":{"uplink":null,"released":TIME,
        "pinned":true,"repacked":false,"relay":{"feed":"f","via":["urn:b","urn:a"]}}}}"#,
    r#"{"pinned":{"name":"a.b","version":"1.0.0"}}"#,
    r#"{"evicted":{"name":"@acme/b","version":"0.1"}}"#,
    r#"{"purged":{"name":"Acme.Guide","version":"2021-April-1st"}}"#,
    r#"{"unpublished":{"name":"a.b","versions":["2.0.0","1.0.0"]}}"#,
    r#"{"unpublished":{"name":"a.b","versions":["1.0.0"],"inventory":SHA256}}"#,
    r#"{"retracted":{"id":{"name":"a.b","version":"1.0.0"},"inventory":null}}"#,
    r#"{"retracted":{"id":{"name":"a.b","version":"1.0.0"},"inventory":SHA256}}"#,
    r#"{"tagged":{"name":"a.b","tag":"stable","version":"1.0.0"}}"#,
    r#"{"tagged":{"name":"a.b","tag":"stable","version":null}}"#,
    r#"{"deprecated":{"name":"a.b","messages":{"1.9.0":"old","1.10.0":""}}}"#,
    r#"{"owners_set":{"name":"a.b","owners":["bob","ada"]}}"#,
    r#"{"account":{"user_added":{"name":"ada","email":null,"teams":[],"admin":false,
        "password":null,"created":TIME}}}"#,
    r#"{"account":{"user_changed":{"name":"ada","email":"ada@example.org","teams":["a","b"],
        "admin":true,"password":SHA256,"created":TIME}}}"#,
    r#"{"account":{"user_removed":"ada"}}"#,
    r#"{"account":{"token_issued":{"hash":SHA256,"hint":"fhr_1","holder":{"user":"ada"},
        "label":null,"read_only":false,"patterns":[],"created":TIME,"expires":null}}}"#,
    r#"{"account":{"token_issued":{"hash":SHA256,"hint":"fhr_1","holder":{"admin":SHA256},
        "label":null,"read_only":false,"patterns":[],"created":TIME,"expires":TIME,
        "is_session":true}}}"#,
    r#"{"account":{"token_changed":{"hash":SHA256,"hint":"fhr_1","holder":{"job":"repo:a/b"},
        "label":"ci","read_only":true,"patterns":["b.*","a.*"],"created":TIME,"expires":TIME}}}"#,
    r#"{"account":{"token_revoked":{"hash":SHA256,"hint":"fhr_1",
        "holder":{"federated":{"name":"sso:ada","teams":["a","b"]}},
        "label":null,"read_only":false,"patterns":[],"created":TIME,"expires":null}}}"#,
    r#"{"resources_written":{"blob":SHA256,"time":TIME,"revisions":[
        {"key":{"release":"r3","resource_type":"Basic","id":"a"},"number":2,
            "place":null,"url":null,"version":null},
        {"key":{"release":"r4","resource_type":"Library","id":"b"},"number":1,
            "place":{"start":0,"length":9},"url":"urn:b","version":null,
            "standing":{"status":"draft","title":null}}]}}"#,
    r#"{"resources_written":{"blob":SHA256,"time":TIME,"revisions":[
        {"key":{"release":"r4b","resource_type":"Library","id":"c"},"number":1,
            "place":{"start":0,"length":9},"url":"urn:c","version":"1",
            "standing":{"status":"active","title":"C"}},
        {"key":{"release":"r5","resource_type":"Library","id":"d"},"number":3,
            "place":{"start":9,"length":7},"url":"urn:d","version":"2",
            "standing":{"status":"retired","title":"D"}}],
        "relay":{"feed":"f","via":[]}}}"#,
];

/// The JSON of record 7, without the white space that lays out the texts in this file.
fn record_with(format: u32, change: &str) -> String {
    let tarball = r#"{"manifest":{"id":{"name":"a.b","version":"1.0.0"},
        "members":{"z":1.10,"a":{"change":[null]}}},
        "digests":{"sha256":SHA256,"sha1":SHA1,"sha512":SHA512,"size":283},
        "resources":2,"examples":1}"#;
    let record = r#"{"format":FORMAT,"position":7,"time":TIME,
        "author":{"user":"ada","token":"0123","address":SHA256},"change":CHANGE}"#;

    record
        .replace("FORMAT", &format.to_string())
        .replace("CHANGE", change)
        .replace("TARBALL", tarball)
        .replace("TIME", r#""2026-01-31T12:00:00.25Z""#)
        .replace("SHA256", &format!("\"{}\"", "a1".repeat(32)))
        .replace("SHA512", &format!("\"{}\"", "b2".repeat(64)))
        .replace("SHA1", &format!("\"{}\"", "c3".repeat(20)))
        .replace([' ', '\n'], "")
}

#[test]
fn every_kind_of_record_is_written_as_it_was_read_and_stays_format_1() {
    for change in CHANGES {
        let json = record_with(1, change);
        let record = decode_record(json.as_bytes(), 7).unwrap();
        assert_eq!(encode_record(&record).unwrap(), json);
        assert!(looks_readable(json.as_bytes()), "{json}");
    }
}

#[test]
fn the_pinned_records_cover_every_kind() {
    let mut pinned = BTreeSet::new();
    for change in CHANGES {
        let json = record_with(1, change);
        pinned.insert(stated_kind(json.as_bytes()).unwrap().into_owned());
    }
    assert_eq!(pinned, BTreeSet::from(KINDS.map(str::to_owned)));
}

#[test]
fn members_may_be_in_any_order_and_the_author_may_be_missing() {
    let json = r#"{ "change": { "pinned": { "version": "1.0.0", "name": "a.b" } }, "extra": 1,
        "time": "2026-01-31T12:00:00Z", "position": 7, "format": 1 }"#;

    let record = decode_record(json.as_bytes(), 7).unwrap();

    assert_eq!(record.author.user, None);
    assert!(matches!(record.change, Change::Pinned(id) if id.key() == "a.b|1.0.0"));
}

#[test]
fn a_newer_record_is_refused_with_its_position_and_kind() {
    let pinned = r#"{"pinned":{"name":"a.b","version":"1.0.0"}}"#;
    for (format, change, kind) in [
        (1, r#"{"signed":{"name":"a.b"}}"#, "signed"),
        (2, r#"{"signed":{"name":"a.b"}}"#, "signed"),
        (2, r#""frozen""#, "frozen"),
        (1, r#"{"account":{"locked":"ada"}}"#, "account.locked"),
        (2, pinned, "pinned"),
    ] {
        let json = record_with(format, change);

        let error = decode_record(json.as_bytes(), 7).unwrap_err();

        assert!(is_newer_record(&error) && !looks_readable(json.as_bytes()));
        let expected = format!(
            "journal record 7 (kind \"{kind}\", format {format}) was written by a newer \
             fhir-registry; upgrade this one"
        );
        assert_eq!(error.public_message(), expected);
    }
}
