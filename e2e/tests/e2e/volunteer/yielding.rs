//! At the lowest priority the client gives way, even to a program in another scheduling group.

#![cfg(target_os = "linux")]

use std::fs::read_to_string;
use std::process::Command;

use crate::harness::{Computer, Process, Server, eventually, range_lasting};

/// The processor time that a process has had, in hundredths of a second.
fn ticks(process: &Process) -> u64 {
    let stat = read_to_string(format!("/proc/{}/stat", process.id())).unwrap();
    stat.rsplit_once(") ").unwrap().1.split(' ').skip(11).take(2).map(|ticks| ticks.parse::<u64>().unwrap()).sum()
}

#[test]
fn a_busy_program_from_another_terminal_keeps_nearly_all_of_a_shared_core() {
    let status = read_to_string("/proc/self/status").unwrap();
    let allowed = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:")).unwrap();
    let cpu = allowed.trim().rsplit([',', '-']).next().unwrap();
    let server = Server::with_unit(&range_lasting(5.0));
    let computer = Computer::new(server.url());
    // `setsid` gives each a scheduling group of its own, as a terminal does.
    let mut command = computer.plain_command(&["setsid", "taskset", "-c", cpu]);
    let mut client = Process::start(command.args(["--on-battery", "run"]));
    client.says("Searching");
    let busy_loop = ["taskset", "-c", cpu, "sh", "-c", "ulimit -t 20; while :; do :; done"];
    let busy = Process::start(Command::new("setsid").args(busy_loop));

    let client_ticks_at = |mark| eventually("the busy program", || (ticks(&busy) >= mark).then(|| ticks(&client)));
    let (before, after) = (client_ticks_at(50), client_ticks_at(200));
    assert!(after - before < 40, "the client had {} ticks to the busy program's 150", after - before);
    assert!(!client.output().contains("Finished"));
}
