//! The rate limit on incidents, which keeps a flood of them out of the log and the store.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use super::incident::{Incident, IncidentKind, IncidentRecord};
use crate::model::partner::PartnerId;
use crate::model::time::Timestamp;

/// The length of one period of the rate limit. Equal incidents within a period are merged.
const PERIOD: Duration = Duration::from_mins(1);
/// How many different incidents of one [`Source`] are kept in a period.
const MAX_PER_SOURCE: usize = 100;
/// Once a period has this many records, each source may have only `MAX_PER_SOURCE_WHEN_BUSY`. The
/// rest of `MAX_PER_PERIOD` is thereby left for the sources that are not flooding.
const BUSY_FROM: usize = 1000;
const MAX_PER_SOURCE_WHEN_BUSY: usize = 5;
/// How many records a period has at most, besides one for each kind that counts all the rest.
const MAX_PER_PERIOD: usize = 2000;
/// How many records wait in memory while the store is failing. The oldest are dropped first.
const MAX_UNSAVED: usize = 5000;

/// The detail of a record that counts the incidents which were over the rate limit.
const LEFT_OUT: &str = "too many incidents of this kind came within a minute, so some are only \
                        counted";

/// The incidents that share a rate limit: those of one kind, about one partner and one SMSC.
#[derive(PartialEq, Eq, Hash)]
struct Source {
    kind: IncidentKind,
    partner: Option<PartnerId>,
    smsc: Option<String>,
    is_unauthenticated: bool,
}

/// Decides which of one node's incidents are kept, and holds them until they are stored.
///
/// Within a period, equal incidents share one record, which counts them. The incidents that are
/// over a limit are counted in one further record for each source. So memory is bounded however
/// many incidents come, and every incident is counted in some record.
///
/// Each limit of a period applies once to the incidents about unauthenticated requests, and once to
/// all other incidents.
#[derive(Default)]
pub struct IncidentLimiter {
    period_start: Timestamp,
    /// The records of the current period.
    records: HashMap<Incident, IncidentRecord>,
    /// How many of `records` are about unauthenticated requests.
    unauthenticated_records: usize,
    /// How many different incidents of each source were kept in the current period.
    kept: HashMap<Source, usize>,
    /// The records that are new or have changed since they were stored, by their serial numbers.
    unsaved: BTreeMap<i64, IncidentRecord>,
    last_serial: i64,
}

impl IncidentLimiter {
    /// Counts an incident. If that makes a new record, returns the record's incident for the log.
    pub fn add(&mut self, incident: Incident, now: Timestamp) -> Option<Incident> {
        if self.count_repeat(&incident, now) {
            return None;
        }

        let source = Source {
            kind: incident.kind,
            partner: incident.partner.clone(),
            smsc: incident.smsc.clone(),
            is_unauthenticated: incident.is_unauthenticated,
        };
        let record_count = if source.is_unauthenticated {
            self.unauthenticated_records
        } else {
            self.records.len() - self.unauthenticated_records
        };
        let kept = self.kept.get(&source).copied().unwrap_or(0);
        if kept < Self::limit_per_source(record_count) {
            self.kept.insert(source, kept + 1);
            return Some(self.insert(incident, now));
        }

        let mut left_out = Incident::new(source.kind, LEFT_OUT);
        left_out.partner = source.partner;
        left_out.smsc = source.smsc;
        left_out.is_unauthenticated = source.is_unauthenticated;
        if record_count >= MAX_PER_PERIOD && !self.records.contains_key(&left_out) {
            left_out.partner = None;
            left_out.smsc = None;
        }
        if self.count_repeat(&left_out, now) {
            return None;
        }
        Some(self.insert(left_out, now))
    }

    fn limit_per_source(record_count: usize) -> usize {
        match record_count {
            ..BUSY_FROM => MAX_PER_SOURCE,
            BUSY_FROM..MAX_PER_PERIOD => MAX_PER_SOURCE_WHEN_BUSY,
            _ => 0,
        }
    }

    /// Adds one to the count of the period's record of `incident`. Returns whether there is such a
    /// record.
    fn count_repeat(&mut self, incident: &Incident, now: Timestamp) -> bool {
        let Some(record) = self.records.get_mut(incident) else {
            return false;
        };
        record.count += 1;
        record.last_at = now;

        let unsaved = self.unsaved.entry(record.serial);
        let unsaved = unsaved.or_insert_with(|| record.clone());
        unsaved.count = record.count;
        unsaved.last_at = now;
        true
    }

    fn insert(&mut self, incident: Incident, now: Timestamp) -> Incident {
        if self.records.is_empty() {
            self.period_start = now;
        }

        self.unauthenticated_records += usize::from(incident.is_unauthenticated);
        self.last_serial += 1;
        let record = IncidentRecord {
            serial: self.last_serial,
            incident: incident.clone(),
            first_at: now,
            last_at: now,
            count: 1,
            is_left_out: incident.detail == LEFT_OUT,
        };
        self.unsaved.insert(record.serial, record.clone());
        self.records.insert(incident.clone(), record);

        while self.unsaved.len() > MAX_UNSAVED {
            self.unsaved.pop_first();
        }
        incident
    }

    /// Whether the current period has lasted its length, or the clock has stepped back before it.
    pub fn is_period_over(&self, now: Timestamp) -> bool {
        now >= self.period_start + PERIOD || now < self.period_start
    }

    /// Starts a new period. Returns the last period's records that count more than one incident.
    pub fn end_period(&mut self, now: Timestamp) -> Vec<IncidentRecord> {
        self.period_start = now;
        self.kept.clear();
        self.unauthenticated_records = 0;

        let records = std::mem::take(&mut self.records).into_values();
        let mut repeated: Vec<_> = records.filter(|record| record.count > 1).collect();
        repeated.sort_by_key(|record| record.serial);
        repeated
    }

    pub fn has_unsaved(&self) -> bool {
        !self.unsaved.is_empty()
    }

    /// Returns copies of the records that have to be stored, oldest first.
    pub fn unsaved(&self) -> Vec<IncidentRecord> {
        self.unsaved.values().cloned().collect()
    }

    /// Notes that records have been stored. A record that has counted a repeat meanwhile stays
    /// unsaved.
    pub fn mark_saved(&mut self, saved: &[IncidentRecord]) {
        for record in saved {
            let current = self.unsaved.get(&record.serial);
            if current.is_some_and(|current| current.count == record.count) {
                self.unsaved.remove(&record.serial);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: Timestamp = Timestamp(1_800_000_000_000);

    fn refusal(partner: &str, number: usize) -> Incident {
        Incident::new(IncidentKind::RefusedRequest, format!("refusal {number}"))
            .with_partner(&partner.into())
    }

    fn total_count(limiter: &IncidentLimiter) -> usize {
        limiter.unsaved().iter().map(|record| record.count).sum()
    }

    #[test]
    fn floods_from_many_partners_leave_room_for_a_quiet_partner() {
        let mut limiter = IncidentLimiter::default();
        for partner in 0..100 {
            for number in 0..200 {
                limiter.add(refusal(&format!("flood{partner}"), number), NOW);
            }
        }

        let quiet = refusal("quiet", 1);
        assert_eq!(limiter.add(quiet.clone(), NOW), Some(quiet));
        assert_eq!(total_count(&limiter), 100 * 200 + 1);
    }

    #[test]
    fn unauthenticated_requests_in_every_partners_name_use_up_no_partners_limit() {
        let mut limiter = IncidentLimiter::default();
        for partner in 0..500 {
            for number in 0..=MAX_PER_SOURCE {
                let mut claimed = refusal(&partner.to_string(), number);
                claimed.is_unauthenticated = true;
                limiter.add(claimed, NOW);
            }
        }
        assert!(limiter.unsaved().len() <= MAX_PER_PERIOD + 1);

        for number in 0..MAX_PER_SOURCE {
            let own = refusal("0", number);
            assert_eq!(limiter.add(own.clone(), NOW), Some(own));
        }
    }

    #[test]
    fn any_number_of_sources_makes_a_bounded_number_of_records_that_count_every_incident() {
        let mut limiter = IncidentLimiter::default();
        for partner in 0..10_000 {
            limiter.add(refusal(&partner.to_string(), 1), NOW);
        }

        assert_eq!(limiter.unsaved().len(), MAX_PER_PERIOD + 1);
        assert_eq!(limiter.kept.len(), MAX_PER_PERIOD);
        assert_eq!(total_count(&limiter), 10_000);
    }

    #[test]
    fn a_new_period_keeps_a_source_again_and_reports_what_the_last_one_left_out() {
        let mut limiter = IncidentLimiter::default();
        for number in 0..MAX_PER_SOURCE + 7 {
            limiter.add(refusal("app", number), NOW);
        }
        assert!(!limiter.is_period_over(NOW + PERIOD / 2));
        assert!(limiter.is_period_over(NOW + PERIOD));

        let repeated = limiter.end_period(NOW + PERIOD);

        assert_eq!(repeated.len(), 1);
        assert!(repeated[0].is_left_out);
        assert_eq!(repeated[0].count, 7);
        let again = refusal("app", 0);
        assert_eq!(limiter.add(again.clone(), NOW + PERIOD), Some(again));
    }

    #[test]
    fn a_repeat_that_comes_while_its_record_is_being_stored_is_stored_later() {
        let mut limiter = IncidentLimiter::default();
        limiter.add(refusal("app", 1), NOW);

        let being_stored = limiter.unsaved();
        limiter.add(refusal("app", 1), NOW);
        limiter.mark_saved(&being_stored);
        assert_eq!(total_count(&limiter), 2);

        limiter.mark_saved(&limiter.unsaved());
        assert!(!limiter.has_unsaved());
    }

    #[test]
    fn memory_stays_bounded_while_nothing_can_be_stored() {
        let mut limiter = IncidentLimiter::default();
        for _ in 0..60 {
            for number in 0..MAX_PER_SOURCE {
                limiter.add(refusal("app", number), NOW);
            }
            limiter.end_period(NOW);
        }

        assert_eq!(limiter.unsaved().len(), MAX_UNSAVED);
    }
}
