use crate::support::*;

#[tokio::test]
async fn a_repeat_replays_the_first_answer_even_in_a_race_or_after_a_restart() {
    let world = setup().start().await;
    let rest = world.app().rest();
    let racing = futures_util::future::join_all(
        (0..16).map(|_| rest.send(json!({"clientCorrelator": "c"}))),
    )
    .await;
    assert!(
        racing
            .iter()
            .all(|reply| reply.status == 201 && reply.body == racing[0].body)
    );
    world
        .app()
        .wait_for_status(&racing[0].created(), &[DELIVERED])
        .await;
    world.restart().await;
    assert_eq!(
        rest.send(json!({"clientCorrelator": "c", "address": "tel:1555 555 0101"}))
            .await
            .created(),
        racing[0].created()
    );
    assert_eq!(
        (
            world.smsc.count("submits").await,
            world.metric("accepted_total").await
        ),
        (1, 0)
    );
}

#[tokio::test]
async fn other_content_is_a_conflict_that_fails_no_neighbour() {
    let world = setup().start().await;
    world.put_partner("other", json!({})).await.ok();
    let (rest, theirs) = (world.app().rest(), world.partner("other").rest());
    let first = rest.send(json!({"clientCorrelator": "c"})).await.created();
    let (text, address, neighbour, stranger) = tokio::join!(
        rest.send(json!({"clientCorrelator": "c", "outboundSMSTextMessage": {"message": "other"}})),
        rest.send(json!({"clientCorrelator": "c", "address": "+15555550102"})),
        rest.send(json!({"clientCorrelator": "d"})),
        theirs.send(json!({"clientCorrelator": "c"})),
    );
    text.is_error(409, "SVC0005", &["c", "clientCorrelator"], "other content");
    assert!(address.status == 409 && neighbour.created() != first && stranger.created() != first);
    assert_eq!(world.metric("accepted_total").await, 3);
}

#[tokio::test]
async fn the_header_works_on_rest_and_soap() {
    let world = setup().start().await;
    let soap = async |text: &str| {
        Reply::soap(
            world
                .app()
                .request()
                .header("idempotency-key", "k")
                .body(envelope("sendSms", "", &sms(&[PHONE], text))),
        )
        .await
    };
    let id = soap("hello").await.id();
    assert_eq!(soap("hello").await.id(), id);
    assert_eq!(
        world
            .app()
            .rest()
            .send_with(&[("Idempotency-Key", "\"k\"")], json!({}))
            .await
            .created(),
        id
    );
    soap("other")
        .await
        .is_fault("SVC0005", &["k", "Idempotency-Key"], "other content");
    assert_eq!(world.metric("accepted_total").await, 1);
}
