//! The wide plan through the public API.

use sqfgap_core::search::{Engine, Plan, Search, SearchError, Simd, Unit, share_holding};
use sqfgap_core::{SearchRange, published};

use crate::units::range;

#[test]
fn auto_takes_it_for_long_gaps_in_wide_ranges_only() {
    for (range, plan) in [
        (range("1", "1.87e21", 20), Plan::Wide1),
        (range("1", "1e18", 17), Plan::Wide1),
        (range("1", "1e18", 16), Plan::Descent1),
        (range("1e19", "1e11", 17), Plan::Descent1),
    ] {
        assert_eq!(Plan::cheapest(range), plan, "{range:?}");
    }
    let refusal = Search::new(range("1", "1e18", 16), Engine::Wide, Simd::Auto).err();
    assert_eq!(refusal, Some(SearchError::TooShortForWide(16)));
}

#[test]
fn one_share_holds_each_published_gap_and_finds_it() {
    let lists = published::gap_lists();
    let long = lists.iter().flat_map(|list| &list.gaps).filter(|gap| gap.length >= 17);
    let (range, count) = (SearchRange::new(1, 126 * 10u128.pow(15), 17).unwrap(), 1000);
    let mut tried = 0;
    for &gap in long.take(4) {
        let share = share_holding(range, Plan::Wide1, count, gap).unwrap();
        let unit = Unit::new(range, Some(share), Plan::Wide1).unwrap();
        assert!(unit.search(Simd::Auto).unwrap().run(1).contains(&gap), "{gap:?} in {share}");
        tried += 1;
    }
    assert_eq!(tried, 4);
}
