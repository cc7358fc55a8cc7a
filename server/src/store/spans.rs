//! The arithmetic of tables that hold merged spans: those of one kind never overlap or touch.

use sqfgap_core::SearchRange;

use super::Millis;

/// `[from, to)`, and when the last of it was done.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Span<Kind> {
    pub(super) kind: Kind,
    pub(super) from: u128,
    pub(super) to: u128,
    pub(super) done_at: Millis,
}

impl<Kind: Copy + PartialEq> Span<Kind> {
    pub(super) fn of(kind: Kind, range: SearchRange, done_at: Millis) -> Self {
        Self { kind, from: range.from(), to: range.to(), done_at }
    }

    /// `spans` must hold every stored span that touches this one.
    pub(super) fn add_to(self, spans: &mut Vec<Self>) {
        let merged = self.take_touching(spans).into_iter().fold(self, |merged, other| Self {
            from: merged.from.min(other.from),
            to: merged.to.max(other.to),
            done_at: merged.done_at.max(other.done_at),
            ..merged
        });
        spans.push(merged);
    }

    pub(super) fn remove_from(self, spans: &mut Vec<Self>) {
        for other in self.take_touching(spans) {
            let rest = [Self { to: self.from, ..other }, Self { from: self.to, ..other }];
            spans.extend(rest.into_iter().filter(|part| part.from < part.to));
        }
    }

    fn take_touching(self, spans: &mut Vec<Self>) -> Vec<Self> {
        spans
            .extract_if(.., |other| other.kind == self.kind && other.from <= self.to && other.to >= self.from)
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;

    #[test]
    fn spans_are_the_maximal_runs_of_what_was_added_and_not_removed() {
        let mut random = StdRng::seed_from_u64(19);
        let (mut spans, mut is_covered) = (Vec::new(), [[false; 48]; 2]);
        for _ in 0..2000 {
            let (kind, from, is_added) = (random.random_range(0..2), random.random_range(0..40), random.random());
            let to = from + random.random_range(1..8);
            is_covered[kind][from..to].fill(is_added);
            let span = Span { kind, from: from as u128, to: to as u128, done_at: 0 };
            if is_added {
                span.add_to(&mut spans)
            } else {
                span.remove_from(&mut spans)
            }

            let mut runs = Vec::new();
            for (kind, is_covered) in is_covered.iter().enumerate() {
                let mut from = 0;
                for run in is_covered.chunk_by(bool::eq) {
                    let to = from + run.len() as u128;
                    runs.extend(run[0].then_some(Span { kind, from, to, done_at: 0 }));
                    from = to;
                }
            }
            spans.sort_by_key(|span| (span.kind, span.from));
            assert_eq!(spans, runs);
        }
    }

    #[test]
    fn a_merged_span_was_done_when_its_latest_part_was() {
        let span = |from, to, done_at| Span { kind: (), from, to, done_at };
        let mut spans = vec![span(1, 2, 30), span(3, 4, 10)];
        span(2, 3, 20).add_to(&mut spans);
        assert_eq!(spans, [span(1, 4, 30)]);
    }
}
