//! An SMSC that mistreats one message, one phone or one kind of PDU must not hold up the rest.
//!
//! Each test tries every treatment that the simulator has against one kind of victim. A seeded
//! generator chooses the link's settings and the order and length of the messages. Set
//! `PARLAYD_FAULT_SEED` to try other choices.

use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};

use crate::support::*;

const VICTIM_PHONE: &str = "+15555550102";
const VICTIM_TEXT: &str = "victim";
const ESME_RINVBNDSTS: u32 = 0x04;
const ESME_RINVDSTADR: u32 = 0x0B;
/// How many messages each partner sends to phones that the SMSC treats well.
const BYSTANDERS: usize = 15;

fn treatments() -> Vec<Value> {
    let mut treatments = Vec::new();
    for name in [
        "hang_up",
        "unbind",
        "ignore",
        "rubbish",
        "wrong_sequence",
        "oversized",
    ] {
        treatments.push(json!({"with": name}));
    }
    for status in [
        ESME_RTHROTTLED,
        ESME_RMSGQFUL,
        ESME_RINVBNDSTS,
        ESME_RINVDSTADR,
    ] {
        treatments.push(json!({"with": "refuse", "status": status}));
    }
    treatments
}

/// A message that a partner sends.
struct Planned {
    partner: &'static str,
    to: String,
    text: String,
    is_victim: bool,
}

/// What the SMSC mistreats, and the messages that provoke it.
struct Victim {
    /// The conditions of the simulator's `mistreat` rule.
    rule: Value,
    phone: &'static str,
    messages: usize,
    /// The count in the simulator's state that shows that the mistreatment has begun.
    counter: &'static str,
}

fn plan_traffic(victim: &Victim, random: &mut StdRng) -> Vec<Planned> {
    let mut traffic = Vec::new();
    for (index, to) in phone_numbers(2 * BYSTANDERS).into_iter().enumerate() {
        traffic.push(Planned {
            partner: if index < BYSTANDERS { "app" } else { "bank" },
            to,
            text: "a".repeat(random.random_range(1..400)),
            is_victim: false,
        });
    }
    for _ in 0..victim.messages {
        traffic.push(plan_victim(victim, random));
    }
    traffic.shuffle(random);
    traffic
}

/// Plans a message that the SMSC will mistreat. A long one has more parts than fit in the window.
fn plan_victim(victim: &Victim, random: &mut StdRng) -> Planned {
    let repeats = *[1, 1, 300].choose(random).unwrap();
    Planned {
        partner: ["app", "bank"].choose(random).unwrap(),
        to: victim.phone.to_owned(),
        text: VICTIM_TEXT.repeat(repeats),
        is_victim: true,
    }
}

async fn assert_others_get_through(victim: &Victim, treatment: Value, random: &mut StdRng) {
    let window = *[4, 10].choose(random).unwrap();
    let binds = random.random_range(1..=2);
    let rule = merged(victim.rule.clone(), treatment);
    println!("window {window}, binds {binds}, mistreat {rule}");

    // An ignored request keeps its slot for longer than the test waits.
    let settings = format!(
        "window = {window}\nbinds = {binds}\nresponse_timeout = '10m'\n\
         query_after = '1ms'\nenquire_link_interval = '100ms'"
    );
    let gateway = setup()
        .smsc(&settings)
        .quirks(json!({"mistreat": [rule]}))
        .start()
        .await;
    gateway.put_partner("bank", json!({})).await.assert_ok();
    gateway.register("all", json!({})).await.assert_ok();

    let first = plan_victim(victim, random);
    gateway.app().send(&[&first.to], &first.text).await;
    gateway.smsc.wait_for_count(victim.counter, 1).await;

    let mut sent = Vec::new();
    for planned in plan_traffic(victim, random) {
        let id = gateway
            .partner(planned.partner)
            .send(&[&planned.to], &planned.text)
            .await;
        sent.push((planned, id));
    }
    gateway.smsc.deliver_mo_text("inbound").await;

    for (planned, id) in sent.iter().filter(|(planned, _)| !planned.is_victim) {
        gateway
            .partner(planned.partner)
            .wait_for_status(id, &[DELIVERED])
            .await;
        assert!(
            gateway
                .smsc
                .handset(&planned.to)
                .await
                .contains(&planned.text)
        );
    }
    let received = gateway.app().take_received_texts("all").await;
    assert!(received.contains(&"inbound".to_owned()));
}

async fn try_every_treatment(victim: Victim) {
    let seed = std::env::var("PARLAYD_FAULT_SEED").map_or(1, |seed| seed.parse().unwrap());
    println!("seed {seed}");
    let mut random = StdRng::seed_from_u64(seed);

    for treatment in treatments() {
        assert_others_get_through(&victim, treatment, &mut random).await;
    }
}

#[tokio::test]
async fn one_mistreated_message_holds_up_no_other() {
    try_every_treatment(Victim {
        rule: json!({"text": VICTIM_TEXT}),
        phone: VICTIM_PHONE,
        messages: 0,
        counter: "submits",
    })
    .await;
}

#[tokio::test]
async fn one_mistreated_phone_holds_up_no_other() {
    try_every_treatment(Victim {
        rule: json!({"phone": VICTIM_PHONE}),
        phone: VICTIM_PHONE,
        messages: 20,
        counter: "submits",
    })
    .await;
}

#[tokio::test]
async fn mistreated_queries_hold_up_no_message() {
    try_every_treatment(Victim {
        rule: json!({"pdu": "query_sm", "phone": EN_ROUTE_PHONE}),
        phone: EN_ROUTE_PHONE,
        messages: 5,
        counter: "queries",
    })
    .await;
}

#[tokio::test]
async fn a_mistreated_enquire_link_holds_up_no_message() {
    try_every_treatment(Victim {
        rule: json!({"pdu": "enquire_link"}),
        phone: VICTIM_PHONE,
        messages: 0,
        counter: "enquire_links",
    })
    .await;
}

#[tokio::test]
async fn a_message_that_is_refused_for_ever_lets_the_next_to_its_phone_pass() {
    let rule = json!({"text": VICTIM_TEXT, "with": "refuse"});
    let gateway = setup().quirks(json!({"mistreat": [rule]})).start().await;
    let app = gateway.app();

    let refused_id = app.send(&[PHONE], VICTIM_TEXT).await;
    app.send_and_wait_for(PHONE, "later", DELIVERED).await;

    assert_eq!(app.statuses(&refused_id).await, [WAITING]);
}

#[tokio::test]
async fn each_pdu_that_is_ignored_leaves_an_incident() {
    let rules = json!([
        {"text": "lost", "with": "wrong_sequence"},
        {"text": "nameless", "with": "refuse", "status": ESME_ROK},
    ]);
    let gateway = setup()
        .smsc("response_timeout = '3s'\nunanswered = 'uncertain'")
        .quirks(json!({"mistreat": rules}))
        .start()
        .await;

    gateway.app().send(&[PHONE], "lost").await;
    gateway.app().send(&[VICTIM_PHONE], "nameless").await;
    for damage in ["cut_tlv", "cut_short"] {
        gateway
            .smsc
            .deliver_mo(json!({"text": "hi", "damage": damage}))
            .await;
    }

    for (kind, detail) in [
        (
            "ignored_pdu",
            "generic_nack with status 0x08, because no request",
        ),
        ("unanswered_pdu", "did not answer a submit_sm"),
        ("damaged_pdu", "without giving a message id"),
        ("damaged_pdu", "a field is cut short"),
        ("damaged_pdu", "refused a deliver_sm permanently"),
    ] {
        let incident = gateway.wait_for_incident(kind, detail).await;
        assert_eq!(incident["smsc"], "main");
    }
}

#[tokio::test]
async fn an_ignored_phone_holds_half_the_window_whoever_sends_to_it() {
    let gateway = setup()
        .smsc("window = 200\nresponse_timeout = '10m'")
        .start()
        .await;
    gateway.put_partner("bank", json!({})).await.assert_ok();
    let app = gateway.app();
    app.start_bulk_stream(VICTIM_PHONE).await;
    let earlier = gateway.smsc.count("submits").await;

    let rule = json!({"phone": VICTIM_PHONE, "with": "ignore"});
    gateway.smsc.set_quirks(json!({"mistreat": [rule]})).await;
    app.send(&[VICTIM_PHONE; 150], "hello").await;
    gateway
        .partner("bank")
        .send(&[VICTIM_PHONE], &"a".repeat(1000))
        .await;
    gateway.smsc.wait_for_count("submits", earlier + 100).await;

    app.send_and_wait_for(PHONE, "code", DELIVERED).await;
    assert_eq!(gateway.smsc.count("submits").await, earlier + 100 + 1);
}

#[tokio::test]
async fn a_phone_that_drops_binds_is_sent_alone_also_when_submits_are_not_repeated() {
    let gateway = setup()
        .smsc("unanswered = 'uncertain'")
        .quirks(json!({"answer_delay_ms": 50}))
        .start()
        .await;
    gateway.put_partner("bank", json!({})).await.assert_ok();
    gateway
        .app()
        .send(&[BIND_DROPPING_PHONE; 20], "hello")
        .await;
    gateway.smsc.wait_for_count("bind_attempts", 3).await;

    let bank = gateway.partner("bank");
    let id = bank.send(&as_strs(&phone_numbers(100)), "code").await;

    bank.wait_for_status(&id, &[DELIVERED; 100]).await;
}

#[tokio::test]
async fn binds_that_one_phone_drops_do_not_lengthen_the_delay_before_the_next_bind() {
    let gateway = setup().smsc("max_rebind_delay = '1h'").start().await;

    gateway.app().send(&[BIND_DROPPING_PHONE; 3], "hello").await;

    // A delay that doubled from 100 ms would take minutes to allow this many binds.
    gateway.smsc.wait_for_count("bind_attempts", 12).await;
    gateway
        .app()
        .send_and_wait_for(PHONE, "code", DELIVERED)
        .await;
}
