use proptest::prelude::*;

use super::*;

fn routing(rules: &str) -> Routing {
    #[derive(Deserialize)]
    struct File {
        route: Vec<RouteConfig>,
    }
    let smsc = |name: &str| Smsc {
        name: name.into(),
        has_receipts: true,
        is_simulator: false,
    };
    let rules = toml::from_str::<File>(&format!("route = [{rules}]"))
        .unwrap()
        .route;
    let mut routing = Routing::new(
        RoutingTable::new(["a", "b", "c"].map(smsc).into(), rules),
        Timestamp(0),
    );
    for name in ["a", "b", "c", BUILT_IN] {
        routing.change_link(name, Timestamp(0), |link| link.binds = 1);
    }
    routing
}

fn lane_of(routing: &Routing, partner: &str, to: &str) -> String {
    routing
        .lane(
            partner,
            &to.to_owned().into(),
            &Delivery::default(),
            Timestamp(0),
        )
        .unwrap()
}

fn takes(routing: &mut Routing, smsc: &str, lane: &str, now: Instant) -> bool {
    let asker = JobRequest {
        smsc,
        may_query: true,
        now,
    };
    routing.hear(asker);
    let may = routing.rank(lane, asker, &mut false).is_some();
    if may {
        routing.count(lane, smsc);
    }
    may
}

#[test]
fn the_partner_counts_before_the_longest_prefix() {
    let mut routing = routing(
        "{smscs.a = 1}, {prefixes = ['+4', 'short:'], smscs.b = 1}, {prefixes = ['+447'], smscs.c = 1},
         {partners = ['bank'], smscs.a = 1}",
    );
    for (partner, to, wanted) in [
        ("app", "+15555550101", "a"),
        ("app", "+4915555550101", "b"),
        ("app", "4470", "b"),
        ("app", "+447700900123", "c"),
        ("bank", "+447700900123", "a"),
    ] {
        let lane = lane_of(&routing, partner, to);
        let takers = ["a", "b", "c", BUILT_IN]
            .into_iter()
            .filter(|smsc| takes(&mut routing, smsc, &lane, Instant::now()));
        assert_eq!(takers.collect::<Vec<_>>(), [wanted], "{partner} to {to}");
    }
}

#[test]
fn a_standby_takes_over_from_a_link_that_stalls_and_hands_back() {
    let (mut routing, now) = (
        routing("{smscs.a = 1, failover = ['b', 'c']}"),
        Instant::now(),
    );
    let lane = lane_of(&routing, "app", "+15555550101");
    assert!(!takes(&mut routing, "b", &lane, now));
    let later = now + STALL * 2;
    assert!(takes(&mut routing, "b", &lane, later) && !takes(&mut routing, "c", &lane, later));
    assert!(takes(&mut routing, "a", &lane, later) && !takes(&mut routing, "b", &lane, later));
}

#[test]
fn only_other_criteria_make_a_lane_stale() {
    let lane = lane_of(&routing("{smscs.a = 1}"), "app", "+15555550101");
    assert_eq!(
        routing("{smscs.b = 2}").standing(&lane, Timestamp(0)),
        LaneState::Open
    );
    assert_eq!(
        routing("{smscs.a = 1}, {prefixes = ['+1'], smscs.b = 1}").standing(&lane, Timestamp(0)),
        LaneState::Stale
    );
    assert_eq!(
        routing("").standing("1:*receipts", Timestamp(0)),
        LaneState::Open
    );
}

proptest! {
    #![proptest_config(crate::model::seeded())]

    #[test]
    fn shares_follow_the_weights_in_whatever_order_links_ask(a in 1..20u32, b in 1..20u32, askers in prop::collection::vec(0..2usize, 500)) {
        let (mut routing, now) = (routing(&format!("{{smscs = {{a = {a}, b = {b}}}}}")), Instant::now());
        let (lane, mut taken) = (lane_of(&routing, "app", "+15555550101"), [0.0f64; 2]);
        for asker in askers {
            let taker = [asker, 1 - asker].into_iter().find(|link| takes(&mut routing, ["a", "b"][*link], &lane, now));
            taken[taker.expect("one of them may always take")] += 1.0;
            prop_assert!((taken[0] / f64::from(a) - taken[1] / f64::from(b)).abs() < 2.0);
        }
    }
}
