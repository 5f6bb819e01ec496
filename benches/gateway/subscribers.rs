//! Creating voicemail subscribers in bulk.

use crate::support::*;

const SUBSCRIBERS_PER_IMPORT: usize = 5000;

/// Creates `count` subscribers, and returns their MSISDNs.
pub async fn import_subscribers(gateway: &TestGateway, count: usize) -> Vec<String> {
    let numbers: Vec<String> = (0..count)
        .map(|index| format!("+1555{}", 6_000_000 + index))
        .collect();

    for batch in numbers.chunks(SUBSCRIBERS_PER_IMPORT) {
        let rows: Vec<Value> = batch
            .iter()
            .map(|number| json!({"number": number}))
            .collect();
        let import = json!({"subscribers": rows});
        let reply = gateway.admin("POST", "/subscriber-imports", import).await;
        reply.assert_ok();
    }
    numbers
}
