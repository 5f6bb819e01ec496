//! Telling whether an SMSC refuses one phone or everything, from what it accepts in between.
//! An SMSC refuses with a transient error, or by dropping the bind.

use std::collections::{HashMap, HashSet};

use crate::model::messaging::job::Job;
use crate::model::sms::address::Address;

/// The SMSC counts as refusing everything after this many refusals in a row, if they are for more
/// than one phone.
const REFUSALS_THAT_BLAME_THE_LINK: u32 = 3;
/// Once this many binds have been lost while a message, or any message to one phone, was
/// unanswered, that message or phone is suspected of making the SMSC drop them.
const LOST_BINDS_THAT_MAKE_A_SUSPECT: u8 = 2;
/// How many refused phones are remembered.
const MAX_PHONES: usize = 10_000;

/// What a refusal of a `submit_sm` says about its cause.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Refusal {
    /// How many times the SMSC has refused this phone again after accepting other phones' messages.
    pub times_singled_out: u32,
    /// Whether the SMSC is refusing several phones in a row, none of which it has singled out.
    pub is_link_wide: bool,
}

struct RefusedPhone {
    /// The link's count of accepted submits when the phone was last refused.
    acceptances_then: u64,
    times_singled_out: u32,
}

/// The refusals since the SMSC last accepted a submit, without those of singled-out phones.
struct Run {
    first_phone: Address,
    has_other_phones: bool,
    length: u32,
}

/// The recent transient refusals of one SMSC. All binds of a link share one of these.
#[derive(Default)]
pub struct Refusals {
    acceptances: u64,
    phones: HashMap<Address, RefusedPhone>,
    run: Option<Run>,
    /// For each phone, how many binds were lost while a submit to it was unanswered. A phone is
    /// forgotten when the SMSC accepts a submit to it.
    lost_binds: HashMap<Address, u8>,
    binds_lost_to_sole_suspect: u64,
}

impl Refusals {
    /// Counts the signs that the SMSC as a whole is working: the submits that it has accepted, and
    /// the lost binds for which a single phone is to blame.
    pub fn signs_of_health(&self) -> u64 {
        self.acceptances + self.binds_lost_to_sole_suspect
    }

    /// Notes that the SMSC has accepted a submit to `phone`.
    pub fn count_acceptance(&mut self, phone: &Address) {
        self.acceptances += 1;
        self.run = None;
        if !self.phones.is_empty() {
            self.phones.remove(phone);
        }
        if !self.lost_binds.is_empty() {
            self.lost_binds.remove(phone);
        }
    }

    /// Notes that a bind has ended while submits to `phones` were unanswered.
    pub fn count_lost_bind(&mut self, phones: HashSet<Address>) {
        let is_suspect = |lost_binds: &u8| *lost_binds >= LOST_BINDS_THAT_MAKE_A_SUSPECT;
        let suspects = self
            .lost_binds
            .values()
            .filter(|count| is_suspect(count))
            .count();
        let was_suspect_in_flight = phones
            .iter()
            .any(|phone| self.lost_binds.get(phone).is_some_and(is_suspect));
        if was_suspect_in_flight && suspects == 1 {
            self.binds_lost_to_sole_suspect += 1;
        }

        if self.lost_binds.len() >= MAX_PHONES {
            self.lost_binds.clear();
        }
        for phone in phones {
            let count = self.lost_binds.entry(phone).or_default();
            *count = count.saturating_add(1);
        }
    }

    /// Whether a job's message or its phone is suspected of making the SMSC drop the bind.
    pub fn is_suspect(&self, job: &Job) -> bool {
        let lost_to_phone = self.lost_binds.get(&job.to).copied().unwrap_or(0);
        lost_to_phone.max(job.delivery.interruptions) >= LOST_BINDS_THAT_MAKE_A_SUSPECT
    }

    /// Notes that the SMSC has refused a submit to `phone` with a transient error.
    pub fn count_refusal(&mut self, phone: &Address) -> Refusal {
        if self.phones.len() >= MAX_PHONES {
            self.phones.clear();
        }
        let refused = self.phones.entry(phone.clone()).or_insert(RefusedPhone {
            acceptances_then: self.acceptances,
            times_singled_out: 0,
        });
        if refused.acceptances_then < self.acceptances {
            refused.acceptances_then = self.acceptances;
            refused.times_singled_out = refused.times_singled_out.saturating_add(1);
        }
        if refused.times_singled_out > 0 {
            return Refusal {
                times_singled_out: refused.times_singled_out,
                is_link_wide: false,
            };
        }

        let run = self.run.get_or_insert_with(|| Run {
            first_phone: phone.clone(),
            has_other_phones: false,
            length: 0,
        });
        run.has_other_phones |= run.first_phone != *phone;
        run.length = run.length.saturating_add(1);
        Refusal {
            times_singled_out: 0,
            is_link_wide: run.has_other_phones && run.length >= REFUSALS_THAT_BLAME_THE_LINK,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn phone(index: u32) -> Address {
        Address::International(format!("1555555010{index}"))
    }

    #[test]
    fn one_phone_never_counts_as_the_whole_link() {
        let mut refusals = Refusals::default();

        for _ in 0..20 {
            assert!(!refusals.count_refusal(&phone(1)).is_link_wide);
        }
        assert!(refusals.count_refusal(&phone(2)).is_link_wide);
    }

    #[test]
    fn phones_that_stay_refused_while_others_are_accepted_do_not_count_as_the_link() {
        let mut refusals = Refusals::default();
        for index in 1..=5 {
            refusals.count_refusal(&phone(index));
        }
        refusals.count_acceptance(&phone(9));

        for index in 1..=5 {
            let refusal = refusals.count_refusal(&phone(index));
            assert_eq!(refusal.times_singled_out, 1);
            assert!(!refusal.is_link_wide);
        }
    }
}
