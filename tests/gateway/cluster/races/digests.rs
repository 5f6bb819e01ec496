//! A WS-Security `PasswordDigest` is good for one request, at whichever nodes it is replayed.

use base64::prelude::{BASE64_STANDARD, Engine};
use futures_util::future::join_all;
use sha1::{Digest, Sha1};

use super::nodes::NODE_COUNT;
use super::partner::Partner;
use super::race::{Race, is_temporary_failure};
use crate::support::*;

const ROUNDS: usize = 4;
const DIGESTS_PER_ROUND: usize = 4;
const PASSWORD_DIGEST_TYPE: &str = "http://docs.oasis-open.org/wss/2004/01/\
    oasis-200401-wss-username-token-profile-1.0#PasswordDigest";

pub async fn run(race: &Race<'_>) {
    let partner = race.add_partner().await;
    partner.register(race.pick_node(), "").await;
    for node in &race.cluster.nodes {
        partner.poll(node, 1).await;
    }

    for _ in 0..ROUNDS {
        join_all((0..DIGESTS_PER_ROUND).map(|_| replay_at_every_node(race, &partner))).await;
    }
}

async fn replay_at_every_node(race: &Race<'_>, partner: &Partner) {
    let nonce = race.cluster.new_serial().to_string();
    let parts = "<p:registrationIdentifier>inbox</p:registrationIdentifier>";
    let body = envelope("getReceivedSms", &digest_token(partner, &nonce), parts);
    let post = |index| {
        let node = race.node(index);
        Reply::fetch(node.http.post(node.url(SEND_PATH)).body(body.clone()))
    };
    let replies = join_all(race.shuffled_nodes().into_iter().map(post)).await;

    let mut accepted = 0;
    let mut refused = 0;
    for reply in replies {
        if reply.status == 200 {
            accepted += 1;
        } else if !is_temporary_failure(&reply) {
            reply.assert_fault("POL0001", &["authentication"], "used before");
            refused += 1;
        }
    }
    race.check(accepted <= 1 && refused < NODE_COUNT, || {
        format!("the nonce {nonce} was accepted {accepted} times, and refused {refused} times")
    });
}

fn digest_token(partner: &Partner, nonce: &str) -> String {
    let user = &partner.id;
    let created = seconds_from_now(0).to_rfc3339();
    let digest = BASE64_STANDARD.encode(Sha1::digest([nonce, &created, PASSWORD].concat()));
    let nonce = BASE64_STANDARD.encode(nonce);
    format!(
        "<w:Security xmlns:w='urn:w'><w:UsernameToken>\
         <w:Username>{user}</w:Username>\
         <w:Password Type='{PASSWORD_DIGEST_TYPE}'>{digest}</w:Password>\
         <w:Nonce>{nonce}</w:Nonce><w:Created>{created}</w:Created>\
         </w:UsernameToken></w:Security>"
    )
}
