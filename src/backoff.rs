//! Pauses that grow while failures go on.

use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBackoff, ExponentialBuilder};

/// Each pause is twice the last. A random part is added, so that instances do not retry in step.
pub struct BackOff {
    builder: ExponentialBuilder,
    pauses: ExponentialBackoff,
    longest: Duration,
}

impl BackOff {
    pub fn new(first: Duration, longest: Duration) -> Self {
        let builder = ExponentialBuilder::new()
            .with_min_delay(first)
            .with_max_delay(longest)
            .with_jitter()
            .without_max_times();
        Self { builder, pauses: builder.build(), longest }
    }

    pub fn next_pause(&mut self) -> Duration {
        self.pauses.next().map_or(self.longest, |pause| pause.min(self.longest))
    }

    pub async fn pause(&mut self) {
        tokio::time::sleep(self.next_pause()).await;
    }

    /// Call after a success.
    pub fn reset(&mut self) {
        self.pauses = self.builder.build();
    }
}

impl Default for BackOff {
    /// For a server that is away.
    fn default() -> Self {
        Self::new(Duration::from_millis(500), Duration::from_secs(30))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_grow_to_the_longest_and_start_again_after_a_success() {
        let second = Duration::from_secs(1);
        let mut back_off = BackOff::new(second, 8 * second);
        let pauses: Vec<_> = (0..100).map(|_| back_off.next_pause()).collect();
        assert!((second..=2 * second).contains(&pauses[0]), "{pauses:?}");
        assert!(pauses.is_sorted() && pauses[99] == 8 * second, "{pauses:?}");
        back_off.reset();
        assert!(back_off.next_pause() <= 2 * second);
    }
}
