//! Finds what breaks a script between two versions of a program's help.

use std::collections::{BTreeMap, BTreeSet};

/// One command's help.
struct Command<'a> {
    /// The first line of its usage.
    usage: &'a str,
    options: Vec<Entry<'a>>,
}

/// An option's or an argument's entry in the help.
struct Entry<'a> {
    /// Such as `-h, --help`, `--threads <N>` or `<FROM>`.
    head: &'a str,
    description: String,
}

pub fn breaks(old: &str, new: &str) -> Vec<String> {
    let (new, mut breaks) = (commands(new), Vec::new());
    for (name, old) in commands(old) {
        let found = new.get(name).map_or_else(|| vec!["is gone".into()], |new| old.breaks(new));
        breaks.extend(found.iter().map(|what| format!("{name}: {what}")));
    }
    breaks
}

fn commands(text: &str) -> BTreeMap<&str, Command<'_>> {
    let pages = text.strip_prefix("$ ").unwrap().split("\n$ ").filter_map(|page| page.split_once(" --help\n"));
    pages.map(|(name, help)| (name, Command::parse(help))).collect()
}

impl<'a> Command<'a> {
    fn parse(help: &'a str) -> Self {
        let mut options = Vec::<Entry>::new();
        for line in help.lines() {
            let text = line.trim_start();
            let indent = line.len() - text.len();
            if (2..=6).contains(&indent) && text.starts_with(['-', '<', '[']) {
                let (head, description) = text.split_once("  ").unwrap_or((text, ""));
                options.push(Entry { head, description: description.trim().into() });
            } else if let Some(entry) = options.last_mut().filter(|_| indent > 6) {
                entry.description += &format!(" {text}");
            }
        }
        Self { usage: help.lines().find_map(|line| line.strip_prefix("Usage: ")).unwrap(), options }
    }

    fn breaks(&self, new: &Self) -> Vec<String> {
        let mut pairs: Vec<_> = self.arguments().enumerate().map(|(at, old)| (old, new.arguments().nth(at))).collect();
        for old in self.options.iter().filter(|entry| entry.is_option()) {
            pairs.push((old, new.options.iter().find(|new| old.flags().is_subset(&new.flags()))));
        }
        let mut breaks = Vec::new();
        for (old, new) in pairs {
            let found = new.map_or_else(|| vec!["is gone".into()], |new| old.breaks(new));
            breaks.extend(found.iter().map(|what| format!("{} {what}", old.head)));
        }
        let values = |command: &Self| command.usage.matches(" <").count();
        if !flags_in(new.usage).is_subset(&flags_in(self.usage)) || values(new) > values(self) {
            breaks.push(format!("requires more: {}", new.usage));
        }
        breaks
    }

    fn arguments(&self) -> impl Iterator<Item = &Entry<'a>> {
        self.options.iter().filter(|entry| !entry.is_option())
    }
}

impl Entry<'_> {
    fn is_option(&self) -> bool {
        self.head.starts_with('-')
    }

    fn flags(&self) -> BTreeSet<&str> {
        flags_in(self.head)
    }

    fn breaks(&self, new: &Self) -> Vec<String> {
        let noted = ["[env: ", "[possible values: "]
            .into_iter()
            .filter_map(|label| Some(self.description.split_once(label)?.1.split_once(']')?.0));
        let kept: BTreeSet<_> = words(&new.description).collect();
        let lost = noted.flat_map(words).filter(|word| !kept.contains(word));
        let mut breaks: Vec<_> = lost.map(|word| format!("has lost {word}")).collect();
        if self.head.contains(" <") != new.head.contains(" <") {
            breaks.push(format!("has become {}", new.head));
        }
        breaks
    }
}

fn flags_in(text: &str) -> BTreeSet<&str> {
    text.split([' ', ',']).filter(|word| word.starts_with('-')).collect()
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|character: char| !character.is_alphanumeric() && character != '_').filter(|word| !word.is_empty())
}

#[test]
fn each_kind_of_break_is_found_and_an_addition_is_none() {
    let old = include_str!("../../../releases/5fd4d49/sqfgap-client.txt");
    for (before, after, expected) in [
        ("$ sqfgap-client bench", "$ sqfgap-client measure", Some("sqfgap-client bench: is gone")),
        ("--checkpoint <FILE>", "--resume <FILE>", Some("sqfgap-client search: --checkpoint <FILE> is gone")),
        ("-V, --version", "    --version", Some("-V, --version is gone")),
        ("SQFGAP_MIN_LENGTH", "SQFGAP_LENGTH", Some("has lost SQFGAP_MIN_LENGTH")),
        ("text, csv, json", "text, json", Some("--format <FORMAT> has lost csv")),
        ("bash, elvish", "bash", Some("<SHELL> has lost elvish")),
        ("--finish   ", "--finish <HOW>  ", Some("--finish has become --finish <HOW>")),
        ("completions <SHELL>", "completions <SHELL> <FILE>", Some("completions <SHELL> <FILE>")),
        ("text, csv, json", "text, csv, json, yaml", None),
        ("--checkpoint <FILE>", "--share <I/N>  New\n      --checkpoint <PATH>", None),
    ] {
        assert!(old.contains(before), "{before}");
        let found = breaks(old, &old.replace(before, after));
        match expected {
            Some(end) => assert!(found.iter().any(|line| line.ends_with(end)), "{after}: {found:?}"),
            None => assert!(found.is_empty(), "{after}: {found:?}"),
        }
    }
}
