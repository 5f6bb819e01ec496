//! A value that PostgreSQL refuses, in a commit that many requests share.

use std::time::Duration;

use futures_util::future::join_all;

use crate::support::*;

/// Makes the server refuse one text, as it refuses a character that its encoding does not have.
const REFUSE_ONE_TEXT: &str = "
    CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        RAISE 'this text cannot be stored' USING ERRCODE = 'untranslatable_character';
    END $$;
    CREATE TRIGGER refuse BEFORE INSERT ON requests
    FOR EACH ROW WHEN (NEW.content LIKE '%unstorable%') EXECUTE FUNCTION refuse()";

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn a_value_that_the_database_refuses_fails_only_its_own_request() {
    let postgres = Postgres::start().await;
    let database = postgres.create_database().await;
    let relay = Relay::start(&database);
    let gateway = setup().relay(&relay).start().await;
    let session = PostgresSession::open(&database).await;
    session.execute(REFUSE_ONE_TEXT).await;

    // With slow commits, the requests queue up and share a commit.
    relay.set_round_trip(Duration::from_millis(20));
    let app = gateway.app();
    let phones = phone_numbers(30);
    let text_for = |index: usize| {
        if index % 10 == 5 {
            "unstorable"
        } else {
            "hello"
        }
    };
    let requests: Vec<String> = (0..phones.len())
        .map(|index| send_sms_parts(&[&phones[index]], text_for(index)))
        .collect();
    let replies = join_all(requests.iter().map(|parts| app.call("sendSms", parts))).await;

    for (index, reply) in replies.iter().enumerate() {
        if text_for(index) == "hello" {
            app.wait_for_status(&reply.request_id(), &[DELIVERED]).await;
        } else {
            reply.assert_fault("SVC0001", &["store"], "cannot use its store");
        }
    }
    for (index, phone) in phones.iter().enumerate() {
        let is_sent = !gateway.smsc.handset(phone).await.is_empty();
        assert_eq!(is_sent, text_for(index) == "hello", "{phone}");
    }
    assert_contains(&gateway.log(), "the database cannot store a message");
}
