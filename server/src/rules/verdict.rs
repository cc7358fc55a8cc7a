//! The verdict on one result. Whether it lacks a gap that has been found is for the settlement to say.

use sqfgap_core::search::{Search, Simd};
use sqfgap_core::{Gap, count_non_squarefree_while};
use sqfgap_protocol::Trace;

use super::check::{Stop, fault_of_form, fault_of_gap, fault_of_share};
use super::evidence::{self, Offer};
use super::gaps::KnownGaps;
use super::spot_check::{self, Findings, SpotCheck};
use super::{history, reputation};
use crate::config::Config;
use crate::store::results::{Evidence, Standing, UnitResult};
use crate::store::units::UnitRow;
use crate::store::volunteers::Volunteer;

/// A result, with all that is needed to check it.
pub(crate) struct Waiting {
    pub(super) result: UnitResult,
    pub(super) gaps: Vec<Gap>,
    pub(super) trace: Option<Trace>,
    pub(super) row: UnitRow,
    pub(super) volunteer: Volunteer,
    pub(super) known: KnownGaps,
    /// A valid result of the unit, with its trace. All the valid traces of a unit are the same.
    pub(super) earlier: Option<(UnitResult, Trace)>,
}

pub(super) struct Verdict {
    /// Why the result is wrong, if it is.
    pub(super) fault: Option<String>,
    /// How many of its gaps, from the first, were checked and found true.
    pub(super) true_gaps: usize,
    /// The true count, if the check got that far.
    pub(super) count: Option<u128>,
    pub(super) evidence: Evidence,
    /// That of its trace, if it has one of the unit's tasks.
    pub(super) fingerprint: Option<String>,
    pub(super) findings: Findings,
}

impl Waiting {
    /// Makes the cheap checks first, so that rubbish costs little.
    pub(super) fn check(&self, config: &Config, keep_going: &mut dyn FnMut() -> bool) -> Result<Verdict, Stop> {
        let (result, unit) = (&self.result, &self.row.unit);
        let mut verdict = Verdict {
            fault: fault_of_form(unit, result.non_squarefree, &self.gaps, &result.checksum),
            true_gaps: 0,
            count: self.row.non_squarefree,
            evidence: Evidence::None,
            fingerprint: None,
            findings: Findings::default(),
        };
        while verdict.fault.is_none()
            && let Some(&gap) = self.gaps.get(verdict.true_gaps)
        {
            if self.known.all.binary_search(&gap).is_err() {
                Stop::unless(keep_going())?;
                verdict.fault = fault_of_gap(gap).or_else(|| fault_of_share(unit, gap));
            }
            verdict.true_gaps += usize::from(verdict.fault.is_none());
        }
        if verdict.fault.is_none() {
            self.look_for_evidence(config, &mut verdict, keep_going)?;
        }
        if verdict.fault.is_none() {
            let count = match verdict.count {
                Some(count) => count,
                None => count_non_squarefree_while(unit.slice().from(), unit.slice().to(), keep_going)
                    .map_err(|error| Stop::Failed(error.to_string()))?
                    .ok_or(Stop::Cancelled)?,
            };
            verdict.count = Some(count);
            verdict.fault = (result.non_squarefree != count)
                .then(|| format!("its count is {}, not {count}", result.non_squarefree));
        }
        Ok(verdict)
    }

    fn look_for_evidence(
        &self,
        config: &Config,
        verdict: &mut Verdict,
        keep_going: &mut dyn FnMut() -> bool,
    ) -> Result<(), Stop> {
        let search = spot_check::search_of(&self.row.unit, Simd::Auto)?;
        let trace = self.trace.as_ref().filter(|trace| spot_check::is_trace_of(&search, trace));
        let earlier = self.earlier.as_ref().map(|(_, trace)| trace);
        let is_secret = |gap: &&Gap| self.known.public.binary_search(gap).is_err() && !history::holds(gap);
        let offer = Offer {
            has_trace: trace.is_some(),
            secret_gaps: self.gaps.iter().filter(is_secret).count(),
            arrival: self.result.arrival,
            could_copy_all: self.row.is_published(),
        };
        verdict.fingerprint = trace.map(Trace::fingerprint);
        verdict.evidence = match self.result.evidence {
            Evidence::FirstRelease => Evidence::FirstRelease,
            _ => evidence::for_result(config, &self.row.unit, &offer),
        };

        let mut check = SpotCheck::new(&self.row, &search, trace.into_iter().chain(earlier).collect());
        let disputed = trace.zip(earlier).and_then(|(trace, earlier)| spot_check::draw_disputed(trace, earlier));
        for task in disputed.into_iter().chain(self.tasks_to_run(&search, verdict)) {
            if trace.is_some_and(|trace| !check.stands(trace)) {
                break;
            }
            check.run(task, keep_going)?;
        }
        verdict.findings = check.finish(&self.gaps, keep_going)?;
        verdict.fault = verdict.fingerprint.as_ref().and_then(|own| verdict.findings.refuted.get(own)).cloned();
        Ok(())
    }

    fn tasks_to_run(&self, search: &Search, verdict: &Verdict) -> Vec<u64> {
        let is_like = |other: &Option<String>| {
            other.is_some() && verdict.fingerprint.as_ref().is_none_or(|own| Some(own) == other.as_ref())
        };
        if is_like(&self.row.own_fingerprint) {
            return Vec::new();
        }
        // A trace that is unlike the server's own is searched through until the difference shows.
        if verdict.evidence == Evidence::ServerSearch || self.row.own_fingerprint.is_some() {
            return spot_check::draw(search, usize::MAX);
        }
        if verdict.evidence != Evidence::Trace {
            return Vec::new();
        }
        let wanted = reputation::spot_checks(&self.volunteer, &self.row.unit);
        let has_passed =
            |(earlier, _): &(UnitResult, _)| earlier.standing == Standing::Counted && is_like(&earlier.fingerprint);
        if wanted == 1 && self.earlier.as_ref().is_some_and(has_passed) {
            return Vec::new();
        }
        let mut tasks = spot_check::draw(search, wanted);
        if wanted == reputation::NEWCOMERS_SPOT_CHECKS {
            tasks.extend(spot_check::draw_other_kinds(search, &tasks));
        }
        tasks
    }
}
