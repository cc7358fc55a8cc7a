//! The requests that clients make all the time. Those of one kind are served together, by a fixed number of statements.

use super::identity;
use crate::{
    Config,
    error::Result,
    store::{
        Db, Millis,
        volunteers::{self, Volunteer},
    },
};

pub(crate) trait Errand: Send + Sync + Sized + 'static {
    type Reply: Send;

    /// Gives each the reply or refusal that it would get if they came one by one. An error leaves all of them undone.
    fn serve(
        db: &mut Db,
        config: &Config,
        batch: &[Asked<'_, Self>],
        now: Millis,
    ) -> impl Future<Output = Result<Vec<Result<Self::Reply>>>> + Send;
}

pub(crate) struct Asked<'a, E> {
    pub(crate) volunteer: &'a Volunteer,
    pub(crate) errand: &'a E,
}

/// Serves those who are still admitted: a ban or a new key may have come while a request was on its way.
pub(crate) async fn serve_admitted<E: Errand>(
    db: &mut Db,
    config: &Config,
    batch: &[Asked<'_, E>],
    now: Millis,
) -> Result<Vec<Result<E::Reply>>> {
    let ids: Vec<_> = batch.iter().map(|asked| asked.volunteer.id).collect();
    let current = volunteers::with_ids(db, &ids).await?;
    let (mut admitted, mut refusals) = (Vec::new(), Vec::new());
    for &Asked { volunteer, errand } in batch {
        let admission = identity::readmit(volunteer, current.get(&volunteer.id));
        refusals.push(admission.map(|volunteer| admitted.push(Asked { volunteer, errand })).err());
    }
    let mut replies = E::serve(db, config, &admitted, now).await?.into_iter();
    let reply = |refusal: Option<_>| refusal.map(Err).or_else(|| replies.next()).expect("each errand has a reply");
    Ok(refusals.into_iter().map(reply).collect())
}
