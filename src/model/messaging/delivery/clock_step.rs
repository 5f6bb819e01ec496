//! Correcting a delivery's timers after the clock has been set back.

use std::time::Duration;

use super::{Delivery, NextQuery};
use crate::model::time::Timestamp;

/// A message keeps its validity if it was accepted up to this far in the future. The clock of the
/// node that accepted it may be ahead of this node's.
const TOLERATED_SKEW: Duration = Duration::from_mins(2);

impl Delivery {
    /// Makes the timers that were counted from a time after `now` count from `now`. `accepted_at`
    /// is the time that is stored with the request.
    ///
    /// A scheduled message keeps its validity, which counts from the time that the partner chose.
    pub fn correct_timers(&mut self, accepted_at: Timestamp, now: Timestamp) {
        let counted_from = self.validity_counts_from.unwrap_or(accepted_at);
        let lead = counted_from.since(now);
        if self.send_at.is_none() && lead > TOLERATED_SKEW {
            self.expires_at = self.expires_at - lead;
            self.receipt_deadline = self.receipt_deadline - lead;
            self.validity_counts_from = Some(now);
        }

        // Planning the next `query_sm` afresh gives an earlier time only if the clock has been set
        // back since it was planned.
        if let NextQuery::At(planned) = self.next_query {
            self.plan_query(now);
            if let NextQuery::At(replanned) = &mut self.next_query {
                *replanned = planned.min(*replanned);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::messaging::priority::Priority;

    const NOW: Timestamp = Timestamp(1_800_000_000_000);
    const HOUR: Duration = Duration::from_hours(1);

    #[test]
    fn validity_begins_again_once_however_often_it_is_corrected() {
        let accepted_at = NOW + HOUR * 960;
        let mut delivery =
            Delivery::waiting(Priority::Normal, accepted_at + HOUR, accepted_at + HOUR * 2);

        delivery.correct_timers(accepted_at, NOW);
        delivery.correct_timers(accepted_at, NOW + HOUR / 2);

        assert_eq!(delivery.expires_at, NOW + HOUR);
        assert_eq!(delivery.receipt_deadline, NOW + HOUR * 2);
    }

    #[test]
    fn a_scheduled_message_keeps_its_validity() {
        let send_at = NOW + HOUR * 5;
        let mut delivery = Delivery::waiting(Priority::Normal, send_at + HOUR, send_at + HOUR);
        delivery.send_at = Some(send_at);
        let before = delivery.clone();

        delivery.correct_timers(NOW + HOUR, NOW);

        assert_eq!(delivery, before);
    }
}
