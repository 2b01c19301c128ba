//! The collector's own counters. Metrics and statistics take their names from this list.

use serde::{Serialize, Serializer};

ioam_wire::named! {
    /// What the collector counts of its own work.
    pub enum Count {
        Messages = "messages", "IPFIX messages received";
        MessagesMalformed = "messages_malformed", "Messages discarded because they are inconsistent";
        MessagesOverLimit = "messages_over_limit", "Messages discarded because of a limit on exporters or templates";
        SetsWithoutTemplate = "sets_without_template", "Data sets skipped because their template had not come";
        ConnectionsRefused = "connections_refused", "TCP connections closed because there were too many";
        Records = "records", "IPFIX data records decoded";
        RecordsWithoutIoam = "records_without_ioam", "Records that hold no IOAM option";
        Frames = "frames", "Captured frames with IOAM";
        MalformedOptions = "malformed_options", "Reports and frames passed over because an option is malformed";
        ReportsInTransit = "reports_in_transit", "Reports of tracked or congested packets from the middle of their path";
        ReportsUnjoinable = "reports_unjoinable", "Direct exports without a sequence number";
        ReportsRepeated = "reports_repeated", "Reports of a packet whose path was complete";
        JoinsEvicted = "joins_evicted", "Joins ended before their window because there were too many";
        FlowsEvicted = "flows_evicted", "Flows forgotten because there were too many";
        Untracked = "untracked", "Updates left out because of the limit on namespaces, nodes, links, paths or places of loss";
        RowsWritten = "clickhouse_rows_written", "Rows that ClickHouse accepted";
        RowsLost = "clickhouse_rows_lost", "Rows given up because ClickHouse was down or too slow";
    }
}

/// A value for each [`Count`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Counts([u64; Count::COUNT]);

impl Counts {
    #[inline]
    pub fn add(&mut self, count: Count, amount: u64) {
        self.0[count as usize] += amount;
    }

    pub fn get(&self, count: Count) -> u64 {
        self.0[count as usize]
    }
}

impl Serialize for Counts {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(Count::ALL.map(|count| (count.name(), self.get(count))))
    }
}
