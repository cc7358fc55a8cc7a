use std::io::{BufRead, BufReader};
use std::process::Stdio;

use sqfgap_core::{gap_around, published};

use crate::{answer, command, complaint};

#[test]
fn the_three_formats_hold_the_same_gaps() {
    let listing = |to, format| answer(&["search", "1", to, "--min-length", "3", "--format", format]);
    assert_eq!(listing("99", "text"), "48 3\n98 3\n");
    assert_eq!(listing("99", "csv"), "start,length\n48,3\n98,3\n");
    assert_eq!((listing("48", "text").as_str(), listing("48", "csv").as_str()), ("", "start,length\n"));

    let json = |to| serde_json::from_str::<serde_json::Value>(&listing(to, "json")).unwrap();
    let gaps = serde_json::json!([{"start": "48", "length": 3}, {"start": "98", "length": 3}]);
    let mut whole = json("99");
    assert_eq!(whole["searches"].take()[0]["volunteer"], "anonymous");
    // printf 'sqfgap-result-1\n1 99 3\n37\n48 3\n98 3\n' | sha256sum
    let checksum = "f133fe77cc47ce097d4cebaa5131808e2e72bb5eb5376608214325f02ff896d3";
    let expected = serde_json::json!({"format": "sqfgap-unit-1", "from": "1", "to": "99", "min_length": 3,
        "non_squarefree": "37", "checksum": checksum, "searches": null, "gaps": gaps});
    assert_eq!(whole, expected);
    assert_eq!(json("48")["gaps"], serde_json::json!([]));
}

#[test]
fn the_start_of_appendix_b_is_printed_exactly() {
    let [list, ..] = published::gap_lists();
    let gaps = list.gaps.iter().take_while(|gap| gap.start < 10u128.pow(13));
    let expected: String = gaps.map(|gap| format!("{} {}\n", gap.start, gap.length)).collect();
    assert_eq!(answer(&["search", "1", "1e13", "--min-length", "14"]), expected);
}

#[test]
fn a_gap_past_2_to_the_64_keeps_every_digit() {
    let from = "31310794237768728712-1e6";
    assert_eq!(answer(&["search", from, "31310794237768728713", "--min-length", "19"]), "31310794237768728712 19\n");
}

#[test]
fn streamed_output_ascends_and_is_whole_on_many_threads() {
    let listing = answer(&["search", "1", "4e6+2", "--min-length", "1", "--threads", "5"]);
    let gaps: Vec<(u128, u128)> = listing
        .lines()
        .map(|line| line.split_once(' ').unwrap())
        .map(|(start, length)| (start.parse().unwrap(), length.parse().unwrap()))
        .collect();
    assert!(gaps.windows(2).all(|pair| pair[0].0 + pair[0].1 < pair[1].0));
    assert_eq!(gap_around(4_000_001), None);
    assert_eq!(format!("{}\n", gaps.iter().map(|gap| gap.1).sum::<u128>()), answer(&["count", "1", "4e6+2"]));
}

#[test]
fn an_endless_listing_starts_at_once_and_ends_quietly_with_its_reader() {
    let json = [
        r#"{"from": "1", "to": "1000000000000000000", "min_length": 1, "gaps": ["#,
        r#"  {"start": "4", "length": 1}"#,
    ];
    for (format, first_lines) in [("text", ["4 1", "8 2"]), ("csv", ["start,length", "4,1"]), ("json", json)] {
        let mut search = command(&["search", "1", "1e18", "--min-length", "1", "--format", format]);
        let mut child = search.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let lines: Vec<_> = BufReader::new(child.stdout.take().unwrap()).lines().take(2).map(Result::unwrap).collect();
        assert_eq!(lines, first_lines);
        let output = child.wait_with_output().unwrap();
        assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()));
    }
}

#[test]
fn a_checkpoint_is_never_overwritten_by_another_search() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("checkpoint");
    let search = |to| ["search", "1", to, "--min-length", "3", "--checkpoint", path.to_str().unwrap()];
    assert_eq!(answer(&search("99")), "48 3\n98 3\n");
    assert!(complaint(&search("1000"), 1).contains("belongs to the search from 1 to 99"));
    assert_eq!(answer(&search("99")), "48 3\n98 3\n");
}

#[test]
fn auto_resumes_with_the_engine_that_made_the_checkpoint() {
    let folder = tempfile::tempdir().unwrap();
    let resumed_with = ["sieve", "descent"].map(|engine| {
        let search = |choice| {
            let mut search =
                command(&["search", "1", "3e8", "--min-length", "11", "--format", "json", "--engine", choice]);
            let output = search.arg("--checkpoint").arg(folder.path().join(engine)).output().unwrap();
            serde_json::from_slice::<serde_json::Value>(&output.stdout).unwrap()
        };
        let (first, again) = (search(engine), search("auto"));
        assert_eq!(first["checksum"], again["checksum"]);
        again["searches"][0]["engine"].as_str().unwrap().split(' ').next().unwrap().to_owned()
    });
    assert_eq!(resumed_with, ["sieve", "descent"]);
}

#[cfg(unix)]
#[test]
fn a_file_that_is_no_checkpoint_and_cannot_be_moved_is_not_replaced() {
    let folder = tempfile::tempdir().unwrap();
    // A name has room for the suffix of a draft, but not for that of a damaged file.
    let path = folder.path().join("n".repeat(250));
    std::fs::write(&path, "my notes").unwrap();
    let search = ["search", "1", "99", "--min-length", "3", "--checkpoint", path.to_str().unwrap()];
    assert!(complaint(&search, 1).contains("cannot be moved aside"));
    assert_eq!(std::fs::read(&path).unwrap(), b"my notes");
}

#[test]
fn a_file_that_is_no_checkpoint_is_kept() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("notes");
    std::fs::write(&path, "my notes").unwrap();
    let output = command(&["search", "1", "99", "--min-length", "3", "--checkpoint"]).arg(&path).output().unwrap();
    assert_eq!(output.stdout, b"48 3\n98 3\n");
    assert!(String::from_utf8_lossy(&output.stderr).contains("notes.damaged-1"));
    assert_eq!(std::fs::read(folder.path().join("notes.damaged-1")).unwrap(), b"my notes");
}

#[cfg(unix)]
#[test]
fn a_checkpoint_must_be_a_regular_file() {
    let folder = tempfile::tempdir().unwrap();
    let pipe = folder.path().join("pipe");
    assert!(std::process::Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    let search = ["search", "1", "99", "--min-length", "3", "--checkpoint", pipe.to_str().unwrap()];
    assert!(complaint(&search, 1).contains("not a regular file"));
}

#[test]
fn a_checkpoint_that_cannot_be_written_fails_before_the_search() {
    let search = ["search", "1", "1e18", "--min-length", "18", "--checkpoint", "no/such/folder/checkpoint"];
    assert!(complaint(&search, 1).contains("cannot write the checkpoint"));
}
