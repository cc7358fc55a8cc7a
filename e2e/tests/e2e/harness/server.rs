//! A running coordinator, and its admin.

use std::net::SocketAddr;

use serde_json::{Value, json};
use sqfgap_core::{Gap, SearchRange};

use super::{Database, Process, Programs, Request, eventually, program};

const TOKEN: &str = "the-admin-token-of-the-tests";

pub struct Server {
    pub address: SocketAddr,
    _process: Process,
    database: Database,
}

impl Server {
    pub fn start(database: Database, flags: &[&str]) -> Self {
        Self::of(program, database, flags)
    }

    pub fn of(programs: Programs, database: Database, flags: &[&str]) -> Self {
        let mut command = programs("sqfgap-server", &[]);
        command.args(["--database", &database.url, "--retry-seconds", "1"]).args(flags);
        command.args((!flags.contains(&"--listen")).then_some(["--listen", "127.0.0.1:0"]).into_iter().flatten());
        let mut process = Process::start(command.env("SQFGAP_ADMIN_TOKEN", TOKEN).current_dir(&database.folder));
        let port: String = process.says("http://127.0.0.1:").chars().take_while(char::is_ascii_digit).collect();
        Self { address: ([127, 0, 0, 1], port.parse().unwrap()).into(), _process: process, database }
    }

    /// A server on SQLite whose only work is `range`, as one unit that needs one result.
    pub fn with_unit(range: &SearchRange) -> Self {
        let server = Self::start(Database::sqlite(), &[]);
        server.create_range(range, 1, 1);
        server
    }

    pub fn kill(self) -> Database {
        self.database
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    pub fn page(&self, path: &str) -> String {
        self.call("GET", path, String::new())
    }

    pub fn get(&self, route: &str) -> Value {
        serde_json::from_str(&self.page(&format!("/api/v1/{route}"))).unwrap()
    }

    pub fn post(&self, route: &str, body: impl ToString) -> Value {
        serde_json::from_str(&self.call("POST", &format!("/api/v1/{route}"), body.to_string())).unwrap()
    }

    fn call(&self, method: &str, target: &str, body: String) -> String {
        let headers = vec![format!("authorization: Bearer {TOKEN}"), "content-type: application/json".into()];
        let reply = Request { method: method.into(), target: target.into(), headers, body }.send(self.address).unwrap();
        assert!(reply.status < 300, "{method} {target}: {reply:?}");
        reply.body
    }

    pub fn create_range(&self, range: &SearchRange, units: u128, quorum: u32) {
        let [from, to, unit_size] = [range.from(), range.to(), range.width().div_ceil(units)].map(|n| n.to_string());
        let min_length = range.min_length();
        self.post(
            "ranges",
            json!({"from": from, "to": to, "min_length": min_length, "unit_size": unit_size, "quorum": quorum}),
        );
    }

    /// Waits until the only range is complete, and returns its count.
    pub fn completed_count(&self) -> u128 {
        eventually("the range to complete", || {
            let range = &self.get("ranges")["ranges"][0];
            (range["state"] == "complete").then(|| number(&range["non_squarefree"]))
        })
    }

    pub fn gaps(&self) -> Vec<Gap> {
        let gap = |gap: &Value| Gap { start: number(&gap["start"]), length: gap["length"].as_u64().unwrap() as u32 };
        self.get("gaps?min_length=1&limit=1000")["gaps"].as_array().unwrap().iter().map(gap).collect()
    }

    /// Once the range is complete: each volunteer's name and verified credit, in order of name. None may be pending.
    pub fn final_credit(&self) -> Vec<(String, u128)> {
        self.completed_count();
        let mut credit: Vec<_> = eventually("the credit to settle", || {
            let leaderboard = self.get("leaderboard");
            let rows = leaderboard["volunteers"].as_array().unwrap().iter();
            rows.map(|row| {
                (row["pending"] == "0").then(|| (row["name"].as_str().unwrap().into(), number(&row["verified"])))
            })
            .collect()
        });
        credit.retain(|(_, verified)| *verified > 0);
        credit.sort();
        credit
    }

    /// Checks that one volunteer has searched `range`, a part of Appendix B, rightly and for one credit.
    pub fn assert_searched_once(&self, range: &SearchRange) {
        let credit: Vec<u128> = self.final_credit().into_iter().map(|(_, verified)| verified).collect();
        assert_eq!((credit, self.gaps()), (vec![range.width()], super::published_gaps(range)));
    }
}

pub fn number(value: &Value) -> u128 {
    value.as_str().unwrap().parse().unwrap()
}
