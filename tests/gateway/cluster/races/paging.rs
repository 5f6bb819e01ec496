//! A reader that follows the pages of a list misses no row, while the nodes commit new rows out of
//! the order of their ids.

use std::cell::Cell;
use std::collections::BTreeSet;

use futures_util::future::join_all;

use super::nodes::ALL_NODES;
use super::partner::Partner;
use super::race::{Race, until_served};
use crate::support::*;

const SENDS_PER_NODE: usize = 20;
const PAGE_SIZE: usize = 3;
/// How many pages a reader follows, starting with the newest.
const PAGES: usize = 3;

#[derive(Clone, Copy, Debug)]
enum List {
    /// The partner's list of its requests.
    Requests,
    /// The operator's search for the partner's messages.
    Search,
}

/// The pages that a reader has followed.
struct Reading {
    list: List,
    /// The highest request id that had been acknowledged when the reader began.
    newest_acknowledged: Option<u64>,
    /// The request ids on the pages, in their order.
    ids: Vec<u64>,
    has_reached_end: bool,
}

pub async fn run(race: &Race<'_>) {
    let partner = race.add_partner().await;
    let is_sending = Cell::new(true);

    let send_in_turn = async |node| {
        for _ in 0..SENDS_PER_NODE {
            tokio::time::sleep(race.pick_millis(0..=20)).await;
            partner.send(race.node(node), &race.message(1, 1)).await;
        }
    };
    let send_at_every_node = async {
        join_all(ALL_NODES.map(send_in_turn)).await;
        is_sending.set(false);
    };
    let keep_reading = async |list| {
        let mut readings = vec![read(race, &partner, list).await];
        while is_sending.get() {
            readings.push(read(race, &partner, list).await);
        }
        readings
    };
    let readers = join_all([List::Requests, List::Search].map(keep_reading));
    let ((), readings) = tokio::join!(send_at_every_node, readers);

    let all_ids = acknowledged_ids(&partner);
    for reading in readings.iter().flatten() {
        check_reading(race, reading, &all_ids);
    }
}

fn acknowledged_ids(partner: &Partner) -> BTreeSet<u64> {
    let accepted = partner.accepted();
    accepted.keys().map(|id| id.parse().unwrap()).collect()
}

/// Checks that the pages have every request in the range of ids that they cover. That range starts
/// no lower than the newest request that was acknowledged before the first page.
fn check_reading(race: &Race<'_>, reading: &Reading, all_ids: &BTreeSet<u64>) {
    let Reading { list, ids, .. } = reading;
    let highest = ids.first().copied().max(reading.newest_acknowledged);
    let lowest = if reading.has_reached_end {
        None
    } else {
        ids.last().copied()
    };

    let covered = lowest..=highest;
    let newest_first = all_ids.iter().rev().copied();
    let expected: Vec<u64> = newest_first
        .filter(|id| covered.contains(&Some(*id)))
        .collect();
    race.check(*ids == expected, || {
        format!("the pages of {list:?} had {ids:?}, and not {expected:?}")
    });
}

/// Reads the newest pages of a list, each at any node.
async fn read(race: &Race<'_>, partner: &Partner, list: List) -> Reading {
    let mut reading = Reading {
        list,
        newest_acknowledged: acknowledged_ids(partner).last().copied(),
        ids: Vec::new(),
        has_reached_end: false,
    };

    let mut cursor = String::new();
    for _ in 0..PAGES {
        let node = race.pick_node();
        let page = match list {
            List::Requests => page_of_requests(node, partner, &cursor).await,
            List::Search => page_of_search(node, partner, &cursor).await,
        };
        let ids = page.ids.iter().map(|id| id.parse::<u64>().unwrap());
        reading.ids.extend(ids);

        let Some(before) = page.next else {
            reading.has_reached_end = true;
            break;
        };
        cursor = format!("&before={before}");
    }
    reading
}

struct Page {
    ids: Vec<String>,
    /// The value of `before` that selects the next page.
    next: Option<String>,
}

async fn page_of_requests(node: &TestGateway, partner: &Partner, cursor: &str) -> Page {
    let rest = node.partner(&partner.id).rest();
    let path = partner.requests_path();
    let target = format!("{path}?maxBatchSize={PAGE_SIZE}{cursor}");
    let reply = until_served(async || rest.get(&target).await).await;

    let list = reply.assert_ok().json();
    let requests = &list["outboundSMSMessageRequestList"]["outboundSMSMessageRequest"];
    let id_in = |url: &String| url.rsplit('/').next().unwrap().to_owned();
    let cursor_in = |url: String| {
        let url = url::Url::parse(&url).unwrap();
        let (_, before) = url
            .query_pairs()
            .find(|(name, _)| name == "before")
            .unwrap();
        before.into_owned()
    };
    Page {
        ids: field_of_each(requests, "resourceURL")
            .iter()
            .map(id_in)
            .collect(),
        next: reply.next_page().map(cursor_in),
    }
}

async fn page_of_search(node: &TestGateway, partner: &Partner, cursor: &str) -> Page {
    let path = format!("/messages?partner={}&limit={PAGE_SIZE}{cursor}", partner.id);
    let reply = until_served(async || node.admin("GET", &path, Value::Null).await).await;

    let page = reply.assert_ok().json();
    Page {
        ids: field_of_each(&page["messages"], "request"),
        next: page["next"].as_str().map(str::to_owned),
    }
}
