//! The three conversations with the server: asking for units, renewing them, and delivering results.
//!
//! Each retries on its own, so that one that hangs holds up neither the others nor the search.

use std::collections::HashMap;
use std::time::{Duration, SystemTime};

use sqfgap_protocol::{Computer, ErrorCode, Lease, LeaseId, LeaseRequest, LeaseState, NoWork, Problem, Remedy};
use tokio::time::{Instant, sleep};

use super::api::{Api, Failure};
use super::backoff::Backoff;
use super::folder::{ServerFolder, UnsentResult};
use super::messages;
use super::mode::Mode;
use super::queue::{LeasedUnit, SharedQueue, until};
use crate::human;
use crate::terminal::inline;

/// How often the heartbeats look at the clocks.
const CLOCK_CHECK: Duration = Duration::from_millis(500);

pub(super) struct Connection {
    pub(super) api: Api,
    pub(super) queue: SharedQueue,
    pub(super) folder: ServerFolder,
    pub(super) computer: Computer,
    pub(super) longest_delay: Duration,
    pub(super) exit_when_idle: bool,
}

impl Connection {
    /// Runs until everything is wound down, or the server refuses something that only a person can mend.
    pub(super) async fn run(&self) -> anyhow::Result<()> {
        tokio::select! {
            outcome = self.ask_for_units() => outcome,
            outcome = self.send_heartbeats() => outcome,
            outcome = self.deliver() => outcome,
        }
        .map_err(messages::refusal)
    }

    pub(super) async fn done(&self) {
        until(&self.queue, |queue| queue.is_done().then_some(())).await;
    }

    pub(super) fn backoff(&self, action: &'static str) -> Backoff<'_> {
        Backoff::new(&self.api, action, self.longest_delay)
    }

    async fn ask_for_units(&self) -> Result<(), Problem> {
        let mut backoff = self.backoff("get a unit");
        let mut told = None;
        let mut verdict = Ok(());
        loop {
            until(&self.queue, |queue| (queue.wants_unit() || queue.is_done()).then_some(())).await;
            if self.queue.borrow().is_done() {
                return verdict;
            }
            let holding = self.queue.borrow().holding();
            let outcome = self.ask(&holding).await;
            let answer = tokio::select! {
                biased;
                answer = backoff.final_answer(outcome) => answer,
                () = self.done() => None,
            };
            match answer {
                None => {}
                Some(Ok(None)) => told = None,
                Some(Ok(Some(no_work))) => self.idle(no_work, &holding, &mut told).await,
                // The server still takes our results, and a newer client might not be able to use the checkpoint.
                Some(Err(problem)) if problem.code == ErrorCode::ClientTooOld => {
                    self.queue.send_modify(|queue| queue.set_mode(Mode::Finish));
                    verdict = Err(problem);
                }
                Some(Err(problem)) => return Err(problem),
            }
        }
    }

    /// Asks once, and enters the unit in the queue if there is one.
    async fn ask(&self, holding: &[LeaseId]) -> Result<Option<NoWork>, Failure> {
        let request = LeaseRequest::new(self.computer.clone(), env!("CARGO_PKG_VERSION"), holding.to_vec());
        let reply = self.api.lease(&request).await?;
        match (reply.lease, reply.no_work) {
            (Some(lease), _) if !holding.contains(&lease.id) => self.accept(lease).map(|()| None),
            (None, Some(no_work)) => Ok(Some(no_work)),
            _ => Err(Failure::Temporary("the server sent neither a new unit nor a reason".into())),
        }
    }

    fn accept(&self, lease: Lease) -> Result<(), Failure> {
        let leased = LeasedUnit::try_from(lease);
        if leased.is_ok() {
            self.folder.keep_lease(&lease);
        }
        self.queue.send_modify(|queue| match leased {
            Ok(leased) if queue.mode() == Mode::Work => queue.units.push_back(leased),
            _ => queue.returns.push_back(lease.id),
        });
        leased.map(drop).map_err(|reason| Failure::Temporary(format!("the one offered is refused, as {reason}")))
    }

    /// Waits as long as the server says, or until we hold less than when we asked, which may change its answer.
    async fn idle(&self, no_work: NoWork, held: &[LeaseId], told: &mut Option<String>) {
        let message = inline(no_work.message.trim_end_matches('.'));
        if held.is_empty() && no_work.idle && self.exit_when_idle {
            tracing::info!("Stopping, as there is no work: {message}.");
            return self.queue.send_modify(|queue| queue.set_mode(Mode::Finish));
        }
        let wait = Duration::from_secs(no_work.retry_seconds.clamp(1, 3600).into());
        // While we hold anything we are either busy, or waiting to deliver and saying so.
        if held.is_empty() && told.as_ref() != Some(&message) {
            tracing::info!("Waiting for work: {message}. Asking again every {}.", human::duration(wait.as_secs_f64()));
            *told = Some(message);
        }
        tokio::select! {
            () = sleep(wait.mul_f64(rand::random_range(1.0..1.2))) => {}
            () = until(&self.queue, |queue| {
                (queue.holding().len() < held.len() || queue.mode() != Mode::Work).then_some(())
            }) => {}
        }
    }

    async fn send_heartbeats(&self) -> Result<(), Problem> {
        let mut backoff = self.backoff("renew the unit's lease");
        // Much may have happened to the leases of an earlier run, so they are renewed at once.
        let inherited = self.queue.borrow().holding();
        let mut renewed = HashMap::<LeaseId, Moment>::new();
        loop {
            let leases: Vec<Lease> = self.queue.borrow().units.iter().map(|unit| unit.lease).collect();
            renewed.retain(|id, _| leases.iter().any(|lease| lease.id == *id));
            for lease in leases {
                if !inherited.contains(&lease.id) {
                    renewed.entry(lease.id).or_insert_with(Moment::now);
                }
                let interval = Duration::from_secs(lease.heartbeat_seconds.max(1).into());
                if renewed.get(&lease.id).is_none_or(|moment| moment.elapsed() + CLOCK_CHECK >= interval) {
                    let progress = self.queue.borrow().progress_of(lease.id).map_or(0.0, |progress| progress.fraction);
                    if let Some(answer) = backoff.final_answer(self.api.heartbeat(lease.id, progress).await).await {
                        renewed.insert(lease.id, Moment::now());
                        self.handle_renewal(lease.id, answer.map(|status| status.state))?;
                    }
                }
            }
            sleep(CLOCK_CHECK).await;
        }
    }

    fn handle_renewal(&self, lease: LeaseId, answer: Result<LeaseState, Problem>) -> Result<(), Problem> {
        let reason = match answer {
            Ok(state) if state.is_worth_finishing() => return Ok(()),
            Ok(LeaseState::Finished) => "others have finished it",
            Ok(_) => "the server has withdrawn it",
            Err(problem) if problem.code == ErrorCode::UnknownLease => "the server does not know its lease",
            Err(problem) if problem.remedy == Remedy::Stop => return Err(problem),
            Err(problem) => {
                tracing::warn!("The server did not renew the unit's lease: {}. The search goes on.", problem.message);
                return Ok(());
            }
        };
        let mut dropped = None;
        self.queue.send_modify(|queue| dropped = queue.remove_unit(lease));
        if let Some(LeasedUnit { range, .. }) = dropped {
            tracing::info!("Moving on from the unit of {}: {reason}.", messages::unit(&range));
            self.folder.forget_unit(lease);
        }
        Ok(())
    }

    async fn deliver(&self) -> Result<(), Problem> {
        enum Outgoing {
            Submit(Box<UnsentResult>),
            Release(LeaseId),
        }
        let (mut submitting, mut releasing) = (self.backoff("deliver a result"), self.backoff("hand a unit back"));
        loop {
            let outgoing = until(&self.queue, |queue| {
                let release = queue.returns.front().copied().map(Outgoing::Release);
                release.or_else(|| queue.outbox.front().cloned().map(Box::new).map(Outgoing::Submit))
            });
            match outgoing.await {
                Outgoing::Submit(result) => self.submit(*result, &mut submitting).await?,
                Outgoing::Release(lease) => self.release(lease, &mut releasing).await?,
            }
        }
    }

    async fn submit(&self, result: UnsentResult, backoff: &mut Backoff<'_>) -> Result<(), Problem> {
        match backoff.final_answer(self.api.submit(result.lease, &result.submission).await).await {
            None => {
                // One result that cannot get through, being too large for a proxy perhaps, must not block the rest.
                self.queue.send_modify(|queue| queue.outbox.rotate_left(1));
                return Ok(());
            }
            Some(Ok(receipt)) => tracing::info!("Delivered. {}", messages::credit(receipt.credit)),
            Some(Err(problem)) if problem.remedy == Remedy::GiveUp => {
                let copy = self.folder.keep_refused(&result).map(|path| format!(" A copy is in\n  {}", path.display()));
                tracing::warn!("The server refused a result: {}.{}", problem.message, copy.unwrap_or_default());
            }
            Some(Err(problem)) => return Err(problem),
        }
        self.folder.forget_result(result.lease);
        self.queue.send_modify(|queue| queue.outbox.retain(|other| other.lease != result.lease));
        Ok(())
    }

    async fn release(&self, lease: LeaseId, backoff: &mut Backoff<'_>) -> Result<(), Problem> {
        match backoff.retry(async || self.api.release(lease).await).await {
            Err(problem) if problem.remedy == Remedy::Stop => return Err(problem),
            _ => tracing::info!("Handed a unit back."),
        }
        self.folder.forget_unit(lease);
        self.queue.send_modify(|queue| queue.returns.retain(|other| *other != lease));
        Ok(())
    }
}

/// The monotonic clock stands still while a computer sleeps, and the wall clock can be set back. The later of the two
/// notices a night's sleep at once, and at worst sends one heartbeat early.
struct Moment(Instant, SystemTime);

impl Moment {
    fn now() -> Self {
        Self(Instant::now(), SystemTime::now())
    }

    fn elapsed(&self) -> Duration {
        self.0.elapsed().max(self.1.elapsed().unwrap_or_default())
    }
}
