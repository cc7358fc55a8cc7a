//! Kills, signals, damaged files and a full disk lose little, and never make a result wrong.

use std::fs;
use std::time::Duration;

use sqfgap_core::search::Simd;

use crate::harness::{
    Action, Computer, Process, Proxy, Request, Server, eventually, program, published_gaps, range_lasting,
    right_checksum,
};

fn hang_submits(request: &mut Request) -> Action {
    if request.is_submit() { Action::Hang } else { Action::Pass }
}

#[test]
fn kills_at_random_moments_leave_the_checksum_of_an_unbroken_run() {
    let range = range_lasting(1.0);
    let unbroken_server = Server::with_unit(&range);
    let unbroken = Proxy::honest(&unbroken_server);
    Computer::new(unbroken.url()).work(&[]);

    let server = Server::with_unit(&range);
    let proxy = Proxy::honest(&server);
    let computer = Computer::new(proxy.url());
    drop(computer.start_slowly());
    let (mut random, back_ends) = (fastrand::Rng::with_seed(4), Simd::available());
    let mut resumed_at = Vec::<f64>::new();
    for round in 0..12 {
        let (threads, simd) = ((1 + round % 4).to_string(), back_ends[round % back_ends.len()].to_string());
        let flags = ["--threads", &threads, "--simd", &simd, "--cpu-percent", "30", "--checkpoint-seconds", "0.01"];
        let client = computer.start(&flags);
        // Some kills fall into the start-up, and the others into the search and its checkpoints.
        if round % 4 != 3 {
            eventually("work", || ["Resuming", "Waiting"].iter().find(|word| client.output().contains(**word)));
        }
        std::thread::sleep(Duration::from_millis(random.u64(..200)));
        let output = client.output();
        assert!(!output.contains("WARN") && !output.contains("Searching"), "{output}");
        resumed_at.extend(
            output.split_once("Resuming at ").and_then(|(_, rest)| rest.split('%').next()?.parse::<f64>().ok()),
        );
    }
    computer.work(&[]);

    assert!(!resumed_at.is_empty() && resumed_at.is_sorted(), "{resumed_at:?}");
    assert_eq!([proxy.checksums(), unbroken.checksums()], [[right_checksum(&range)], [right_checksum(&range)]]);
    server.assert_searched_once(&range);
}

#[test]
fn kills_on_either_side_of_saving_the_result_lose_nothing() {
    let range = range_lasting(0.5);
    let server = Server::with_unit(&range);
    let proxy = Proxy::start(&server, hang_submits);
    let computer = Computer::new(proxy.url());
    drop(computer.start_slowly());
    let unit_files = [computer.files("units", "lease"), computer.files("units", "checkpoint")].concat();
    let unit_files: Vec<_> = unit_files.into_iter().map(|path| (fs::read(&path).unwrap(), path)).collect();

    // A folder in the draft's place stops the client between finishing and saving.
    let draft = computer.path("outbox").join(unit_files[0].1.with_extension("result.tmp").file_name().unwrap());
    fs::create_dir(&draft).unwrap();
    computer.start(&[]).says("Finished");
    assert!(computer.files("outbox", "result").is_empty());
    fs::remove_dir(&draft).unwrap();

    let mut client = computer.start(&[]);
    client.says("Resuming at 100.0%");
    client.says("Finished");
    drop(client);
    assert_eq!(computer.files("outbox", "result").len(), 1);

    // As if the kill had come after saving the result, but before removing its unit.
    unit_files.iter().for_each(|(contents, path)| fs::write(path, contents).unwrap());
    proxy.set_rule(|_| Action::Pass);
    assert!(!computer.work(&[]).contains("Finished"));
    assert_eq!(proxy.checksums(), [right_checksum(&range)]);
    server.assert_searched_once(&range);
}

#[test]
fn signals_save_and_exit() {
    let range = range_lasting(0.5);
    let server = Server::with_unit(&range);
    let proxy = Proxy::honest(&server);
    let computer = Computer::new(proxy.url());
    drop(computer.start_slowly());
    let checkpoint = computer.files("units", "checkpoint").remove(0);
    // A request that hangs must not hold up the exit.
    proxy.set_rule(|_| Action::Hang);
    for signal in ["INT", "TERM"] {
        let before = fs::read(&checkpoint).unwrap();
        // Each attempt searches for longer, until one has something to save.
        let saved = (0..8).any(|attempt| {
            let mut client =
                computer.start(&["--cpu-percent", "5", "--checkpoint-seconds", "3600", "--timeout-seconds", "3600"]);
            client.says("Resuming");
            std::thread::sleep(Duration::from_millis(200 << attempt));
            client.signal(signal);
            client.exits_with(0).contains("Saved at") && fs::read(&checkpoint).unwrap() != before
        });
        assert!(saved, "{signal}");
    }
    proxy.set_rule(|_| Action::Pass);
    computer.work(&[]);
    server.assert_searched_once(&range);
}

#[test]
fn damaged_files_get_a_warning_and_the_right_result() {
    let truncate: fn(String) -> String = |text| text[..text.len() / 2].into();
    // Still good JSON, which claims tasks that were never run.
    let skip_tasks: fn(String) -> String = |text| text.replace(r#""next_task":"#, r#""next_task":1"#);
    for (extension, damage) in [("checkpoint", truncate), ("checkpoint", skip_tasks), ("lease", truncate)] {
        let range = range_lasting(0.3);
        let server = Server::with_unit(&range);
        let proxy = Proxy::honest(&server);
        let computer = Computer::new(proxy.url());
        drop(computer.start_slowly());
        let path = computer.files("units", extension).remove(0);
        fs::write(&path, damage(fs::read_to_string(&path).unwrap())).unwrap();

        let output = computer.work(&[]);
        assert!(output.contains("WARN  A file is damaged"));
        assert_eq!(output.contains("Resuming"), extension == "lease");
        assert_eq!(proxy.checksums(), [right_checksum(&range)]);
    }
}

#[test]
fn a_full_disk_gets_a_warning_and_the_right_result() {
    let range = range_lasting(0.5);
    let server = Server::with_unit(&range);
    let computer = Computer::new(server.url());
    drop(computer.start_slowly());

    // As on a full disk, files can be created but every write fails.
    let no_room = ["sh", "-c", r#"trap '' XFSZ; ulimit -f 0; exec "$@""#, "sh"];
    let flags = ["--checkpoint-seconds", "0.01", "--exit-when-idle"];
    let output = Process::start(computer.command(&no_room).args(flags)).exits_with(0);
    assert!(output.contains("Resuming") && output.contains("WARN  Cannot save the result"));
    assert_eq!(output.matches("WARN  Cannot save the checkpoint").count(), 1);
    computer.assert_holds_nothing();
    server.assert_searched_once(&range);

    // Without a saved key, any credit would be lost with the process.
    let newcomer = Computer::new(server.url());
    assert!(Process::start(&mut newcomer.command(&no_room)).exits_with(1).contains("cannot save a key"));
}

#[test]
fn the_search_command_resumes_after_a_kill_and_after_a_signal() {
    let (range, folder) = (range_lasting(3.0), tempfile::tempdir().unwrap());
    let path = folder.path().join("checkpoint");
    let start = |threads: &str| {
        let mut search = program("sqfgap-client", &[]);
        search.args(["search", &range.from().to_string(), &range.to().to_string(), "--min-length", "14"]);
        Process::start(search.args(["--threads", threads, "--checkpoint-seconds", "0.01", "--checkpoint"]).arg(&path))
    };
    let killed = start("1");
    eventually("a saved task", || fs::read_to_string(&path).ok().filter(|saved| !saved.contains(r#""next_task":0,"#)));
    drop(killed);

    let mut interrupted = start("1");
    interrupted.says("Resuming");
    interrupted.signal("INT");
    assert!(interrupted.exits_with(1).contains("the same command resumes from there"));

    let output = start("3").exits_with(0);
    let listing = output.lines().filter(|line| !line.contains("INFO"));
    assert!(listing.eq(published_gaps(&range).iter().map(|gap| format!("{} {}", gap.start, gap.length))));
}
