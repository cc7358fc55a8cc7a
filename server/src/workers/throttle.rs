//! Holds a computation to a part of one core.

use std::time::{Duration, Instant};

use tokio_util::sync::CancellationToken;

const LONGEST_NAP: Duration = Duration::from_millis(50);

pub(super) struct Throttle {
    share: f64,
    stopping: CancellationToken,
    began: Instant,
    rested: Duration,
}

impl Throttle {
    pub(super) fn new(share: f64, stopping: CancellationToken) -> Self {
        Self { share, stopping, began: Instant::now(), rested: Duration::ZERO }
    }

    pub(super) fn worked(&self) -> Duration {
        self.began.elapsed().saturating_sub(self.rested)
    }

    /// Blocks for as long as the work so far calls for, and says whether to go on.
    pub(super) fn rest(&mut self) -> bool {
        let due = self.worked().mul_f64(1.0 / self.share - 1.0);
        while self.rested < due && !self.stopping.is_cancelled() {
            let nap = Instant::now();
            std::thread::sleep((due - self.rested).min(LONGEST_NAP));
            self.rested += nap.elapsed();
        }
        !self.stopping.is_cancelled()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quarter_share_rests_three_times_as_long_as_it_works() {
        let stopping = CancellationToken::new();
        let mut throttle = Throttle::new(0.25, stopping.clone());
        std::thread::sleep(Duration::from_millis(20));
        assert!(throttle.rest());
        assert!(throttle.rested >= Duration::from_millis(60));
        stopping.cancel();
        assert!(!throttle.rest());
    }
}
