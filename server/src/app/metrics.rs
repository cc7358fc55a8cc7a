//! Prometheus metrics.

use std::time::Duration;

use axum::http::StatusCode;
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

use crate::error::{Error, Result};
use crate::store::{self, Db};
use crate::time::Millis;

type Labels<const N: usize> = [(&'static str, String); N];

/// What this process has done. What the database holds is read at each scrape.
pub(crate) struct Metrics {
    requests: Family<Labels<2>, Counter>,
    latency: Family<Labels<1>, Histogram, fn() -> Histogram>,
    pub(crate) results_checked: Counter,
    pub(crate) audits: Counter,
}

impl Metrics {
    pub(crate) fn new() -> Self {
        Self {
            requests: Family::default(),
            latency: Family::new_with_constructor(|| Histogram::new(exponential_buckets(0.001, 2.0, 14))),
            results_checked: Counter::default(),
            audits: Counter::default(),
        }
    }

    /// `route` is a pattern, never a path, so that the number of labels is bounded.
    pub(crate) fn observe_request(&self, route: &str, status: StatusCode, took: Duration) {
        self.requests.get_or_create(&[("route", route.to_owned()), ("status", status.as_str().to_owned())]).inc();
        self.latency.get_or_create(&[("route", route.to_owned())]).observe(took.as_secs_f64());
    }

    pub(crate) async fn render(&self, db: &mut Db, waiting_requests: usize, at_work_since: Millis) -> Result<String> {
        let verified_units = store::ranges::all(db).await?.iter().map(|range| range.units_verified).sum();
        let gauges = [
            ("active_leases", "Leases that are out", store::leases::count_active(db).await?),
            (
                "active_computers",
                "Computers at work on a unit",
                store::computers::count_at_work(db, at_work_since).await?,
            ),
            ("waiting_requests", "Clients' requests that wait for the database", waiting_requests as i64),
            ("unchecked_results", "Results that wait for the validator", store::results::count_unchecked(db).await?),
            ("wrong_results", "Results found wrong", store::volunteers::wrong_results(db).await?),
            ("verified_units", "Units that are verified", verified_units),
            ("gaps", "Gaps that are public", store::gap_lengths::counts(db).await?.values().sum()),
        ];
        let mut registry = Registry::with_prefix("sqfgap");
        registry.register("http_requests", "Requests answered", self.requests.clone());
        registry.register("http_request_seconds", "Time to answer", self.latency.clone());
        registry.register("results_checked", "Results checked by this process", self.results_checked.clone());
        registry.register("audits", "Audits made by this process", self.audits.clone());
        for (name, help, value) in gauges {
            let gauge: Gauge = Gauge::default();
            gauge.set(value);
            registry.register(name, help, gauge);
        }
        let mut text = String::new();
        encode(&mut text, &registry).map_err(Error::internal)?;
        Ok(text)
    }
}
