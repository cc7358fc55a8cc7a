//! All of a program's help, as one text.

use super::Programs;

pub const PROGRAMS: [&str; 2] = ["sqfgap-client", "sqfgap-server"];

/// `$ COMMAND --help` and what that prints, for `command` and for every subcommand that the help leads to.
pub fn of(programs: Programs, command: &str) -> String {
    let mut words = command.split(' ');
    let mut program = programs(words.next().unwrap(), &[]);
    let output = program.args(words).arg("--help").env("COLUMNS", "100").env("NO_COLOR", "1").output().unwrap();
    assert!(output.status.success(), "{command} --help: {output:?}");
    let help = String::from_utf8(output.stdout).unwrap();

    let listing = help.lines().skip_while(|line| *line != "Commands:").take_while(|line| !line.is_empty());
    let names = listing.filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
    let below =
        names.filter(|name| !["", "help"].contains(name)).map(|name| of(programs, &format!("{command} {name}")));
    let trimmed: String = help.lines().map(|line| format!("{}\n", line.trim_end())).collect();
    format!("$ {command} --help\n{trimmed}") + &below.map(|text| format!("\n{text}")).collect::<String>()
}
