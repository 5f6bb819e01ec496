use proptest::prelude::*;
use serde::Deserialize;

use super::link_state::STALLED_AFTER;
use super::*;

/// Routing over the SMSCs "a", "b" and "c", all bound, with routes given as TOML inline tables.
fn routing_with(routes: &str) -> Routing {
    #[derive(Deserialize)]
    struct File {
        route: Vec<RouteConfig>,
    }

    let file: File = toml::from_str(&format!("route = [{routes}]")).unwrap();
    let smscs = ["a", "b", "c"].map(|name| Smsc {
        name: name.into(),
        account: name.into(),
        can_send: true,
        has_receipts: true,
        is_simulator: false,
        cluster_rate: None,
    });
    let mut routing = Routing::new(RoutingTable::new(smscs.into(), file.route), Timestamp(0));
    for name in ["a", "b", "c", BUILT_IN] {
        routing.change_link(name, Timestamp(0), |link| link.binds = 1);
    }
    routing
}

fn lane_of(routing: &Routing, partner: &str, to: &str) -> SmsLane {
    let to = Address::from(to.to_owned());
    routing
        .lane_for(partner, &to, &Delivery::default(), Timestamp(0))
        .unwrap()
}

/// Lets the link to `smsc` ask for a message from the queue `lane`, and returns whether it gets a
/// message.
fn takes(routing: &mut Routing, smsc: &str, lane: &SmsLane, now: Instant) -> bool {
    let request = JobRequest {
        smsc,
        work: Work::Submit,
        slots_per_phone: 5,
        now,
    };
    routing.note_request(request);
    let is_granted = matches!(routing.access(lane, request), LaneAccess::Granted { .. });
    if is_granted {
        routing.count_job(lane, smsc);
    }
    is_granted
}

#[test]
fn the_partner_counts_before_the_longest_prefix() {
    let mut routing = routing_with(
        "{smscs.a = 1},
         {prefixes = ['+4', 'short:'], smscs.b = 1},
         {prefixes = ['+447'], smscs.c = 1},
         {partners = ['bank'], smscs.a = 1}",
    );

    for (partner, to, expected) in [
        ("app", "+15555550101", "a"),
        ("app", "+4915555550101", "b"),
        ("app", "4470", "b"),
        ("app", "+447700900123", "c"),
        ("bank", "+447700900123", "a"),
    ] {
        let lane = lane_of(&routing, partner, to);
        let takers: Vec<&str> = ["a", "b", "c", BUILT_IN]
            .into_iter()
            .filter(|smsc| takes(&mut routing, smsc, &lane, Instant::now()))
            .collect();
        assert_eq!(takers, [expected], "{partner} to {to}");
    }
}

#[test]
fn a_standby_takes_over_from_a_link_that_stalls_and_hands_back() {
    let mut routing = routing_with("{smscs.a = 1, failover = ['b', 'c']}");
    let lane = lane_of(&routing, "app", "+15555550101");
    let now = Instant::now();
    assert!(!takes(&mut routing, "b", &lane, now));

    let later = now + STALLED_AFTER * 2;
    assert!(takes(&mut routing, "b", &lane, later));
    assert!(!takes(&mut routing, "c", &lane, later));

    assert!(takes(&mut routing, "a", &lane, later));
    assert!(!takes(&mut routing, "b", &lane, later));
}

#[test]
fn a_lane_becomes_stale_only_when_prefixes_or_partners_change() {
    let state_under = |routes, lane| routing_with(routes).lane_state(lane, Timestamp(0));
    let lane = lane_of(&routing_with("{smscs.a = 1}"), "app", "+15555550101");
    let lane_without_routes = SmsLane::from_name("1:*receipts");

    assert_eq!(state_under("{smscs.b = 2}", &lane), LaneState::Open);
    assert_eq!(
        state_under("{smscs.a = 1}, {prefixes = ['+1'], smscs.b = 1}", &lane),
        LaneState::Stale
    );
    assert_eq!(state_under("", &lane_without_routes), LaneState::Open);
}

proptest! {
    #![proptest_config(crate::model::seeded())]

    #[test]
    fn shares_follow_the_weights_in_whatever_order_links_ask(
        weight_a in 1..20u32,
        weight_b in 1..20u32,
        first_to_ask in prop::collection::vec(0..2usize, 500),
    ) {
        let mut routing = routing_with(&format!("{{smscs = {{a = {weight_a}, b = {weight_b}}}}}"));
        let lane = lane_of(&routing, "app", "+15555550101");
        let now = Instant::now();

        let mut taken = [0.0f64; 2];
        for first in first_to_ask {
            let taker = [first, 1 - first]
                .into_iter()
                .find(|link| takes(&mut routing, ["a", "b"][*link], &lane, now));
            taken[taker.expect("one of the links may always take")] += 1.0;

            let imbalance = taken[0] / f64::from(weight_a) - taken[1] / f64::from(weight_b);
            prop_assert!(imbalance.abs() < 2.0);
        }
    }
}
