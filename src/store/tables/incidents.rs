//! The table `incidents`: whatever the gateway has refused, ignored or could not match.

use crate::model::id::{IncidentId, MessageId, RequestId};
use crate::model::messaging::incident::{
    Incident, IncidentFilter, IncidentKind, IncidentRecord, StoredIncident,
};
use crate::model::time::Timestamp;
use crate::store::db::{Connection, Row, params, statements};
use crate::store::{Store, StoreError};

/// How many rows one call of [`Store::purge_incidents`] deletes.
const PURGE_STEP: usize = 1000;

statements! {
    SAVE: BulkStatement(
        "id bigint, node bigint, node_serial bigint, kind text, detail text, partner text,
         smsc text, number text, message bigint, first_at bigint, last_at bigint,
         occurrences bigint, is_left_out bigint, is_unauthenticated bigint"
    ) = "
        INSERT INTO incidents ({columns}) SELECT * FROM {rows} WHERE true
        ON CONFLICT (node, node_serial) DO UPDATE SET
            last_at = excluded.last_at, occurrences = excluded.occurrences";

    PAGE: Statement = "
        SELECT id, node_serial, kind, detail, partner, smsc, number, message, first_at, last_at,
            occurrences, is_left_out, is_unauthenticated
        FROM incidents
        WHERE id < :before
            AND (CAST(:kind AS TEXT) IS NULL OR kind = :kind)
            AND (CAST(:partner AS TEXT) IS NULL OR partner = :partner)
            AND (CAST(:smsc AS TEXT) IS NULL OR smsc = :smsc)
            AND (CAST(:number AS TEXT) IS NULL OR number = :number)
        ORDER BY id DESC LIMIT :limit";

    ABOUT_MESSAGE: Statement = "
        SELECT id, node_serial, kind, detail, partner, smsc, number, message, first_at, last_at,
            occurrences, is_left_out, is_unauthenticated
        FROM incidents
        WHERE message IN (:message, :first_of_request)
            AND (message = :message OR kind = :request_kind)
        ORDER BY id LIMIT :limit";

    /// Selects the incidents that are too old, or beyond the newest rows of their source or of the
    /// whole table. The rows about unauthenticated requests are ranked apart from the others.
    SURPLUS: Statement = "
        SELECT id FROM (
            SELECT id, first_at,
                ROW_NUMBER() OVER (
                    PARTITION BY is_unauthenticated, kind, partner, smsc ORDER BY id DESC
                ) AS in_source,
                ROW_NUMBER() OVER (PARTITION BY is_unauthenticated ORDER BY id DESC) AS in_table
            FROM incidents
        ) AS ranked
        WHERE first_at < :oldest OR in_source > :max_per_source OR in_table > :max_rows
        ORDER BY id LIMIT :limit";

    /// Deletes incidents, except those that another node is updating or deleting.
    DELETE: BulkStatement("id bigint") = "
        DELETE FROM incidents WHERE id IN (
            SELECT id FROM incidents WHERE id IN (SELECT * FROM {rows})
            [[FOR UPDATE SKIP LOCKED]])";
}

/// Which incidents the store keeps.
#[derive(Clone, Copy)]
pub struct IncidentCaps {
    pub oldest: Timestamp,
    /// The most rows of one kind about one partner and one SMSC.
    pub max_per_source: usize,
    pub max_rows: usize,
}

/// Inserts this node's records of incidents, or updates the counts of those that have rows.
pub async fn save(
    connection: &mut Connection,
    store: &Store,
    records: &[IncidentRecord],
) -> Result<(), StoreError> {
    let mut rows = Vec::with_capacity(records.len());
    for record in records {
        let incident = &record.incident;
        rows.push(params! {
            id: store.new_id::<IncidentId>(),
            node: store.node(),
            node_serial: record.serial,
            kind: incident.kind.name(),
            detail: &incident.detail,
            partner: incident.partner.as_ref(),
            smsc: incident.smsc.as_ref(),
            number: incident.number.as_ref(),
            message: incident.message,
            first_at: record.first_at,
            last_at: record.last_at,
            occurrences: record.count,
            is_left_out: record.is_left_out,
            is_unauthenticated: incident.is_unauthenticated,
        });
    }
    connection.run_bulk(&SAVE, rows).await?;
    Ok(())
}

impl Store {
    /// Returns the incidents that match `filter` and are older than `before`, newest first.
    pub async fn incidents(
        &self,
        filter: &IncidentFilter,
        before: IncidentId,
        limit: usize,
    ) -> Result<Vec<StoredIncident>, StoreError> {
        let page = params! {
            before: self.operator_page_start(before).await?,
            kind: filter.kind.map(IncidentKind::name),
            partner: filter.partner.as_ref(),
            smsc: filter.smsc.as_ref(),
            number: filter.number.as_ref(),
            limit,
        };
        self.readers().run(&PAGE, page).await?.all(read_incident)
    }

    /// Returns the incidents about a message, oldest first. They include the repeats of the
    /// message's `request`, which are stored under that request's first message.
    pub async fn incidents_about(
        &self,
        message: MessageId,
        request: Option<RequestId>,
        limit: usize,
    ) -> Result<Vec<StoredIncident>, StoreError> {
        let params = params! {
            message,
            first_of_request: request.map_or(message, |request| request.delivery(0).into()),
            request_kind: IncidentKind::RepeatedRequest.name(),
            limit,
        };
        let rows = self.readers().run(&ABOUT_MESSAGE, params).await?;
        rows.all(read_incident)
    }

    /// Deletes some of the incidents that are beyond `caps`. Returns whether more may remain.
    pub async fn purge_incidents(&self, caps: IncidentCaps) -> Result<bool, StoreError> {
        let surplus = params! {
            oldest: caps.oldest,
            max_per_source: caps.max_per_source,
            max_rows: caps.max_rows,
            limit: PURGE_STEP,
        };
        let rows = self.readers().run(&SURPLUS, surplus).await?;
        let ids: Vec<IncidentId> = rows.all(|row| row.get("id"))?;
        if ids.is_empty() {
            return Ok(false);
        }

        let mut transaction = self.begin().await?;
        let rows = ids.iter().map(|&id| params! { id }).collect();
        transaction.run_bulk(&DELETE, rows).await?;
        transaction.commit().await?;
        Ok(ids.len() >= PURGE_STEP)
    }
}

fn read_incident(row: &Row) -> Result<StoredIncident, StoreError> {
    let kind: String = row.get("kind")?;
    let incident = Incident {
        kind: kind.parse().map_err(StoreError::Damaged)?,
        detail: row.get("detail")?,
        partner: row.optional("partner")?,
        smsc: row.optional("smsc")?,
        number: row.optional("number")?,
        message: row.optional("message")?,
        is_unauthenticated: row.get("is_unauthenticated")?,
    };
    Ok(StoredIncident {
        id: row.get("id")?,
        record: IncidentRecord {
            serial: row.get("node_serial")?,
            incident,
            first_at: row.get("first_at")?,
            last_at: row.get("last_at")?,
            count: row.get("occurrences")?,
            is_left_out: row.get("is_left_out")?,
        },
    })
}
