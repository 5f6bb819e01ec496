//! Joining the parts of long inbound messages. The parts wait in the table `assemblies`, so each
//! can be acknowledged to the SMSC as it arrives.

use std::collections::BTreeMap;

use super::incidents;
use super::message::WholeMessage;
use crate::engine::batch::{BatchTx, SWEEP_LIMIT};
use crate::model::sms::assembly::{InboundSms, JoinedMessage};
use crate::model::sms::udh::Concatenation;
use crate::store::StoreError;
use crate::store::tables::assemblies::{self, AssemblyRow};

/// The name under which the parts of one message are collected.
///
/// The parts may arrive over different binds, and from different SMSCs, so neither is in the name.
fn assembly_name(sms: &InboundSms, part: Concatenation) -> String {
    format!(
        "{}/{}/{}/{}",
        sms.to.bare(),
        part.reference,
        part.total,
        sms.from
    )
}

/// Stores the parts of long messages that `batch` contains. Returns the single-part messages, and
/// the long messages that are now complete.
pub async fn join_parts(
    tx: &mut BatchTx<'_>,
    batch: &[InboundSms],
) -> Result<Vec<WholeMessage>, StoreError> {
    let names = batch
        .iter()
        .filter_map(|sms| Some(assembly_name(sms, sms.part?)))
        .collect();
    let mut stored = assemblies::load(tx.connection, names).await?;

    let mut changed = BTreeMap::new();
    let mut messages = Vec::new();
    for sms in batch {
        let content = match sms.part {
            None => Some(JoinedMessage {
                text: sms.fragment.text(),
                is_complete: true,
                has_first_part: true,
                port: sms.fragment.port,
            }),
            Some(part) => {
                let row = changed
                    .entry(assembly_name(sms, part))
                    .or_insert_with_key(|name| AssemblyRow {
                        from: sms.from.clone(),
                        to: sms.to.clone(),
                        assembly: stored.remove(name).unwrap_or_default(),
                    });
                row.assembly.add(part, sms.fragment.clone())
            }
        };
        if let Some(content) = content {
            messages.push(WholeMessage {
                position: messages.len(),
                from: sms.from.clone(),
                to: sms.to.clone(),
                content,
            });
        }
    }

    let due_at = tx.now + tx.engine.settings.reassembly_timeout;
    assemblies::save(tx.connection, &changed, due_at).await?;
    Ok(messages)
}

/// Stops waiting for the missing parts of overdue messages, and returns what has arrived of each.
pub async fn take_overdue(tx: &mut BatchTx<'_>) -> Result<Vec<WholeMessage>, StoreError> {
    // After the daemon starts, give up on no message for one whole reassembly time-out. The SMSC
    // may have kept the missing parts while the daemon was down.
    if tx.engine.opened_at.elapsed() < tx.engine.settings.reassembly_timeout {
        return Ok(Vec::new());
    }

    let overdue = assemblies::take_overdue(tx.connection, tx.now, SWEEP_LIMIT).await?;
    tx.note_swept(overdue.len());

    let mut messages = Vec::new();
    for AssemblyRow {
        from,
        to,
        mut assembly,
    } in overdue
    {
        let has_parts = assembly.waiting_parts() > 0;
        if let Some(content) = assembly.give_up() {
            messages.push(WholeMessage {
                position: messages.len(),
                from,
                to,
                content,
            });
        } else if has_parts {
            let incident = incidents::repeated_parts(from, &to);
            tx.outcome.incidents.push(incident);
        }
    }
    Ok(messages)
}
