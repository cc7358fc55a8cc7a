//! Gathers the errands of one kind that wait for a turn to write, so that they share it.
//!
//! Nobody waits for company. The busier the server, the larger the batches, and the less each errand costs.

use std::{
    collections::VecDeque,
    panic::AssertUnwindSafe,
    sync::{Arc, Weak},
    time::Duration,
};

use futures_util::FutureExt;
use sqfgap_protocol::LeaseRequest;
use tokio::sync::{mpsc, oneshot};

use crate::{
    Config,
    deadline::within,
    error::{Error, Result},
    rules::{
        errand::{Asked, Errand, serve_admitted},
        leases::{Release, Renew},
        submission::Delivery,
    },
    store::{Store, WriteTx, now, volunteers::Volunteer},
};

/// Every other writer waits for a batch, so it is kept to some milliseconds.
const MAX_BATCH: usize = 64;
const BATCH_TIME_LIMIT: Duration = Duration::from_secs(60);
const QUEUE_LENGTH: usize = 1024;

pub(crate) struct Desks {
    pub(crate) leases: Desk<LeaseRequest>,
    pub(crate) heartbeats: Desk<Renew>,
    pub(crate) releases: Desk<Release>,
    pub(crate) results: Desk<Delivery>,
}

impl Desks {
    pub(crate) fn open(store: &Store, config: &Arc<Config>) -> Self {
        Self {
            leases: Desk::open(store, config),
            heartbeats: Desk::open(store, config),
            releases: Desk::open(store, config),
            results: Desk::open(store, config),
        }
    }

    /// How many errands have not had their reply yet.
    pub(crate) fn waiting(&self) -> usize {
        self.leases.waiting() + self.heartbeats.waiting() + self.releases.waiting() + self.results.waiting()
    }
}

pub(crate) struct Desk<E: Errand> {
    queue: mpsc::Sender<Ticket<E>>,
}

struct Ticket<E: Errand> {
    /// The request owns it, so that one which is given up frees its memory at once.
    asked: Weak<(Volunteer, E)>,
    reply: oneshot::Sender<Result<E::Reply>>,
}

impl<E: Errand> Desk<E> {
    fn open(store: &Store, config: &Arc<Config>) -> Self {
        let (queue, tickets) = mpsc::channel(QUEUE_LENGTH);
        tokio::spawn(attend(store.clone(), config.clone(), tickets));
        Self { queue }
    }

    fn waiting(&self) -> usize {
        self.queue.strong_count() - 1
    }

    /// Returns once whatever the errand has changed is on disk.
    pub(crate) async fn ask(&self, volunteer: Volunteer, errand: E) -> Result<E::Reply> {
        let asked = Arc::new((volunteer, errand));
        let (reply, replied) = oneshot::channel();
        // It is kept until the reply has come, because `waiting` counts the senders.
        let queue = self.queue.clone();
        _ = queue.send(Ticket { asked: Arc::downgrade(&asked), reply }).await;
        replied.await.map_err(|_| Error::unavailable("the server is stopping; try again shortly"))?
    }
}

async fn attend<E: Errand>(store: Store, config: Arc<Config>, mut tickets: mpsc::Receiver<Ticket<E>>) {
    // After a batch fails, its errands are tried one by one, so that none can spoil another.
    let mut singled_out = VecDeque::new();
    loop {
        let (first, room) = match singled_out.pop_front() {
            Some(ticket) => (Some(ticket), 0),
            None => (tickets.recv().await, MAX_BATCH - 1),
        };
        let Some(first) = first else { return };
        let turn = store.write().await;
        let mut batch = vec![first];
        batch.extend(std::iter::from_fn(|| tickets.try_recv().ok()).take(room));
        match turn {
            Ok(tx) => singled_out.extend(serve(tx, &config, batch).await),
            Err(error) => refuse_all(batch.into_iter().chain(singled_out.drain(..)), &error.into()),
        }
    }
}

/// Returns the tickets that are to be tried again.
async fn serve<E: Errand>(mut tx: WriteTx, config: &Config, batch: Vec<Ticket<E>>) -> Vec<Ticket<E>> {
    let (held, batch): (Vec<_>, Vec<_>) =
        batch.into_iter().filter_map(|ticket| Some((ticket.asked.upgrade()?, ticket))).unzip();
    let asked: Vec<_> = held.iter().map(|held| Asked { volunteer: &held.0, errand: &held.1 }).collect();
    let serving = within(BATCH_TIME_LIMIT, serve_admitted(&mut tx, config, &asked, now()));
    let served = AssertUnwindSafe(serving).catch_unwind().await;
    match served.unwrap_or_else(|_| Err(Error::internal("a rule panicked"))) {
        Err(_) if batch.len() > 1 => return batch,
        Err(error) => refuse_all(batch, &error),
        Ok(replies) => match tx.commit().await {
            Ok(()) => batch.into_iter().zip(replies).for_each(|(ticket, reply)| _ = ticket.reply.send(reply)),
            Err(error) => refuse_all(batch, &error.into()),
        },
    }
    Vec::new()
}

fn refuse_all<E: Errand>(tickets: impl IntoIterator<Item = Ticket<E>>, error: &Error) {
    for ticket in tickets {
        _ = ticket.reply.send(Err(error.clone()));
    }
}
