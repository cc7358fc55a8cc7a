//! Shows how far a search has got: a bar on a terminal, an occasional log line elsewhere.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use crate::{human, terminal};

const BAR_STEPS: u64 = 1000;
const SAMPLE_INTERVAL: Duration = Duration::from_millis(500);
/// The rate looks back five minutes: long enough to be steady, short enough to forget a pause.
const MAX_SAMPLES: usize = 600;
const LOG_INTERVAL: Duration = Duration::from_secs(60);

pub(crate) struct Meter {
    label: String,
    width: f64,
    /// Made at the first sample, so that a quick search draws nothing.
    bar: Option<ProgressBar>,
    samples: VecDeque<(Instant, f64)>,
    logged: Instant,
}

impl Meter {
    /// A meter for `width` integers, of which the fraction `done` is searched already.
    pub(crate) fn new(label: impl Into<String>, width: u128, done: f64) -> Self {
        let now = Instant::now();
        Self { label: label.into(), width: width as f64, bar: None, samples: [(now, done)].into(), logged: now }
    }

    /// Takes the fraction done, as often as the caller likes. `note` stands in for the rate and the time left.
    pub(crate) fn update(&mut self, done: f64, note: Option<&str>) {
        if self.samples.back().is_some_and(|(time, _)| time.elapsed() < SAMPLE_INTERVAL) {
            return;
        }
        if self.samples.len() == MAX_SAMPLES {
            self.samples.pop_front();
        }
        self.samples.push_back((Instant::now(), done));

        let detail = match (note, self.fraction_per_second().zip(self.seconds_left())) {
            (Some(note), _) => note.to_owned(),
            (None, Some((speed, left))) => {
                format!("{} integers/s, {} left", human::amount(speed * self.width), human::duration(left))
            }
            (None, None) => "measuring the rate".to_owned(),
        };
        let status = format!("{:.1}%, {detail}", (done * 1000.0).floor() / 10.0);
        let bar = self.bar.get_or_insert_with(|| new_bar(&self.label));
        if !bar.is_hidden() {
            bar.set_position((done * BAR_STEPS as f64) as u64);
            bar.set_message(format!("{status:<42}"));
        } else if self.logged.elapsed() >= LOG_INTERVAL {
            self.logged = Instant::now();
            tracing::info!("{}: {status}", self.label);
        }
    }

    pub(crate) fn seconds_left(&self) -> Option<f64> {
        Some((1.0 - self.samples.back()?.1) / self.fraction_per_second()?)
    }

    fn fraction_per_second(&self) -> Option<f64> {
        let ((then, before), (now, after)) = (self.samples.front()?, self.samples.back()?);
        (after > before).then(|| (after - before) / now.duration_since(*then).as_secs_f64())
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        if let Some(bar) = &self.bar {
            terminal::remove(bar);
        }
    }
}

fn new_bar(label: &str) -> ProgressBar {
    let style = ProgressStyle::with_template("{prefix} [{wide_bar}] {msg}").expect("the template is well formed");
    let bar = ProgressBar::with_draw_target(Some(BAR_STEPS), indicatif::ProgressDrawTarget::hidden());
    terminal::show(bar.with_style(style.progress_chars("=> ")).with_prefix(label.to_owned()))
}
