//! The main job, for any versions of the programs.

use sqfgap_core::{SearchRange, published};

use super::{Computer, Programs, Server, eventually, published_gaps};

/// Has two volunteers verify the start of Appendix B on a fresh server, and checks all that follows from that.
pub fn run(server: &Server, clients: [Programs; 2]) {
    let range = SearchRange::new(1, 10u128.pow(13) + 1, 14).unwrap();
    server.create_range(&range, 3, 2);
    let names = ["Zoë 李", "volunteer-a"];
    std::thread::scope(|scope| {
        for (name, programs) in names.into_iter().zip(clients) {
            let computer = Computer::of(programs, server.url());
            scope.spawn(move || computer.work(&["--name", name, "--threads", "2"]));
        }
    });

    let (bound, squarefree) = published::squarefree_counts()[13];
    assert_eq!(server.completed_count(), bound - squarefree);
    assert_eq!(server.gaps(), published_gaps(&range));
    assert_eq!(server.final_credit(), names.map(|name| (name.to_owned(), range.width())));
    let record = eventually("a proven record", || {
        server.get("records")["records"].as_array()?.iter().find(|record| record["status"] == "proven").cloned()
    });
    assert_eq!((record["length"].as_u64(), record["start"].as_str()), (Some(14), Some("1043460553364")));
    assert!(names.iter().all(|name| server.page("/").contains(name)));
}
