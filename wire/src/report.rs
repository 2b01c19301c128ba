//! What an exported report says about why it was made.

/// The bits of ioamReportFlags.
pub mod flag {
    /// The packet was dropped.
    pub const DROPPED: u8 = 0x80;
    /// It met congestion.
    pub const CONGESTED: u8 = 0x40;
    /// It belongs to a tracked flow.
    pub const TRACKED: u8 = 0x20;
}

/// The bits of ioamReportDetails, which says what the raw-export draft has no flag for.
pub mod detail {
    /// The options' path ends at the exporter: it decapsulated them.
    pub const LAST: u8 = 0x80;
    /// The options' path begins at the exporter.
    pub const FIRST: u8 = 0x40;
    /// The report is that of a finished segment, as the exporter received it.
    pub const SEGMENT: u8 = 0x20;
    /// The exporter verified a proof of transit, and it held.
    pub const POT_PASSED: u8 = 0x04;
    /// It did not hold.
    pub const POT_FAILED: u8 = 0x02;
    /// It held, but had been seen before.
    pub const POT_REPLAYED: u8 = 0x01;
}
