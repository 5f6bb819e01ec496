use crate::support::*;

#[tokio::test]
async fn nothing_acknowledged_is_lost_and_repeats_stay_within_a_window() {
    let world = setup().for_ledger().start().await;
    let ledger = Ledger::new(&[&world]).await;
    let kills = async {
        for _ in 0..5 {
            ledger.progress().await;
            ledger.allow_repeats();
            world.restart().await;
        }
    };
    ledger.during(kills).await;
    ledger.assert_promises_held().await;
}
