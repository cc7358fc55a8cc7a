//! The admin's imports of ranges and of single gaps.

use reqwest::Method;
use serde_json::{Value, json};

use super::{element, rows, text};
use crate::support::{Backend, Reply, TestApp, on_both_databases};

on_both_databases!(a_sheet_is_stored_whole_or_not_at_all, a_gap_from_elsewhere_is_checked_and_becomes_a_bound);

const RANGES: &str = "/api/v1/export/ranges.json";

async fn a_sheet_is_stored_whole_or_not_at_all(backend: Backend) {
    let app = TestApp::start(backend).await;
    let sheet = "Our search\r\n\r\nTo;From;Volunteer;Computer;Completed\r\n\
                 9007199254740993;1;Zoë;old;20.12.1999\r\n2^64+1;9007199254740993;volunteer-b;;03/04/2005\r\n";
    let utf16: Vec<u8> = format!("\u{feff}{sheet}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for route in ["ranges/import?min_length=3", "units/import", "gaps"] {
        let request = app.request(Method::POST, &format!("/api/v1/{route}")).bearer_auth("wrong").body(sheet);
        Reply::of(request).await.refused(401, "bad_token");
    }
    for (query, cause) in [
        ("min_length=3", "row 5: completed \"03/04/2005\" is ambiguous"),
        ("date_order=dmy", "the minimum length is missing"),
        ("min_length=3&date_order=dmy&dryrun=true", "unknown parameter \"dryrun\""),
    ] {
        let message = app.upload(&format!("ranges/import?{query}"), &*utf16).await.refused(400, "invalid_request");
        assert!(message.contains(cause), "{message}");
    }
    let stored = json!({"ranges": [
        {"volunteer": "Zoë", "computer": "old", "from": "1", "to": "9007199254740993",
         "completed": "1999-12-20", "min_length": 3, "source": "admin"},
        {"volunteer": "volunteer-b", "computer": "", "from": "9007199254740993", "to": "18446744073709551617",
         "completed": "2005-04-03", "min_length": 3, "source": "admin"},
    ]});
    let route = "ranges/import?min_length=3&date_order=dmy";
    let trial: Value = app.upload(&format!("{route}&dry_run=true"), &*utf16).await.ok();
    assert_eq!((&trial["imported"], &trial["ranges"]), (&json!(2), &stored["ranges"]));
    assert_eq!(app.json(RANGES).await, json!({"ranges": []}));
    assert_eq!(app.api("status").await["frontier"]["published"], "1");

    for expected in [[2, 0], [0, 2]] {
        let report: Value = app.upload(route, &*utf16).await.ok();
        assert_eq!([report["imported"].clone(), report["already_known"].clone()], expected);
    }
    assert_eq!(app.json(RANGES).await, stored);
    let frontier = json!({"verified": "1", "searched": "1", "published": "18446744073709551617"});
    assert_eq!(app.api("status").await["frontier"], frontier);
    assert!(rows(&app.page("/leaderboard").await).is_empty());

    // What was imported may be searched again.
    app.search_with("volunteer-a", "volunteer-c").await;
    assert_eq!(app.record_row(6).await[2], "proven");
}

async fn a_gap_from_elsewhere_is_checked_and_becomes_a_bound(backend: Backend) {
    let app = TestApp::start(backend).await;
    let start = "28548715276566524078226797585011";
    let add = async |gap| app.admin(Method::POST, "gaps", gap).await;
    for (gap, cause) in [
        (json!({"start": start, "length": 25, "finder": "E. Wong"}), "is square-free"),
        (json!({"start": start, "length": 23, "finder": "E. Wong"}), "longer than claimed"),
        (json!({"start": start, "length": 0, "finder": "E. Wong"}), "at least 1"),
        (json!({"start": 0, "length": 1, "finder": "E. Wong"}), "at least 1"),
        (json!({"start": "2^127+4", "length": 1, "finder": "E. Wong"}), "past the limit"),
        (json!({"start": start, "length": 24, "finder": " "}), "finder"),
        (json!({"start": start, "length": 24, "finder": "E. Wong", "found": "04/09/2000"}), "ambiguous"),
    ] {
        let message = add(gap).await.refused(400, "invalid_request");
        assert!(message.contains(cause), "{message}");
    }
    assert_eq!(app.gaps("").await, []);

    assert_eq!(add(json!({"start": start, "length": 24, "finder": "E. Wnog"})).await.status, 201);
    let again = add(json!({"start": start, "length": 24, "finder": "E. Wong", "found": "4 Sep 2000"})).await;
    assert_eq!(again.status, 200);
    let row = app.record_row(24).await;
    assert_eq!([&row[1], &row[2], &row[4], &row[5]], [&format!("≤ {start}"), "upper bound", "E. Wong", "2000-09-04"]);
    let page = app.page(&format!("/{}", again.ok::<Value>()["page"].as_str().unwrap())).await;
    assert!(text(element(&page, "section", "provenance")).contains("upper bound by E. Wong"));
    assert_eq!(rows(&page).len(), 26);
    assert_eq!(app.page("/b051681.txt").await, "");
}
