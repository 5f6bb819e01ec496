//! SIGKILL, again and again, while MT and MO messages flow.

use crate::support::*;

#[tokio::test]
async fn nothing_acknowledged_is_lost_and_repeats_stay_within_a_window() {
    let gateway = setup().for_ledger().start().await;
    let ledger = Ledger::new(&[&gateway]).await;

    let kills = async {
        for _ in 0..5 {
            ledger.wait_for_progress().await;
            ledger.allow_repeats();
            gateway.restart().await;
        }
    };
    ledger.run_traffic_during(kills).await;

    ledger.assert_promises_held().await;
}
