//! A search that loses one candidate in a hundred is given away by its trace.

use super::{Plan, Simd, Unit};
use crate::SearchRange;

#[test]
fn a_fault_changes_most_digests_of_its_kind_of_task_and_nothing_else() {
    for (plan, from, width, min_length) in [
        (Plan::Descent1, 1, 10u128.pow(12), 12),
        (Plan::Descent1, 10u128.pow(12), 10u128.pow(11), 10),
        (Plan::Descent1, 10u128.pow(19), 10u128.pow(14), 17),
        (Plan::Descent1, 10u128.pow(19), 10u128.pow(14), 22),
        (Plan::Wide1, 1, 10u128.pow(14), 17),
        (Plan::Wide1, 10u128.pow(19), 10u128.pow(16), 22),
        (Plan::Sieve1, 10u128.pow(12), 10u128.pow(8), 4),
        (Plan::Sieve1, 10u128.pow(15), 10u128.pow(9), 17),
    ] {
        let range = SearchRange::new(from, from + width, min_length).unwrap();
        let search = Unit::new(range, None, plan).unwrap().search(Simd::Auto).unwrap();
        let (kinds, mut sound) = (search.task_kinds(), search.worker());
        assert_eq!(kinds.len(), if plan == Plan::Sieve1 { 1 } else { 3 });
        for (kind, tasks) in &kinds {
            let mut faulty = search.worker().with_fault_in(kind);
            let mut is_changed = |task: u64| {
                let [sound, faulty] =
                    [&mut sound, &mut faulty].map(|worker| worker.run_traced(task, &mut || true).unwrap());
                assert_eq!(sound.gaps, faulty.gaps);
                sound.digest != faulty.digest
            };
            let tried: Vec<bool> =
                tasks.iter().rev().step_by(tasks.len().div_ceil(10)).map(|&task| is_changed(task)).collect();
            let changed = tried.iter().filter(|&&changed| changed).count();
            assert!(3 * changed >= 2 * tried.len(), "{changed} of {} {kind} tasks of {range:?}", tried.len());
            assert!(!kinds.iter().any(|(other, tasks)| other != kind && is_changed(tasks[tasks.len() / 2])));
        }
    }
}
