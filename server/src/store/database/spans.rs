//! Changes to tables that hold merged spans: those of one kind never overlap or touch.

use std::collections::BTreeMap;
use std::ops::Range;

use rangemap::RangeSet;

pub(crate) struct SpanChange<Kind> {
    pub(crate) kind: Kind,
    pub(crate) span: Range<u128>,
    pub(crate) is_added: bool,
}

/// What becomes of `stored`, which must hold every stored span that touches a change.
pub(crate) fn apply<Kind: Copy + Ord>(
    stored: impl IntoIterator<Item = (Kind, Range<u128>)>,
    changes: &[SpanChange<Kind>],
) -> Vec<(Kind, Range<u128>)> {
    let mut sets = BTreeMap::<Kind, RangeSet<u128>>::new();
    for (kind, span) in stored {
        sets.entry(kind).or_default().insert(span);
    }
    for SpanChange { kind, span, is_added } in changes {
        let set = sets.entry(*kind).or_default();
        if *is_added { set.insert(span.clone()) } else { set.remove(span.clone()) }
    }
    sets.into_iter().flat_map(|(kind, set)| set.into_iter().map(move |span| (kind, span))).collect()
}
