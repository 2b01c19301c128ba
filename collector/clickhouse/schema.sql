-- A row for each packet and namespace. The hop_ arrays are in path order, and of one length.
CREATE TABLE IF NOT EXISTS ioam_packets
(
    time DateTime,
    time_ns UInt64,                        -- since 1970
    namespace Nullable(UInt16),            -- NULL in the 2016 format
    src String,
    dst String,
    protocol UInt8,
    src_port UInt16,                       -- 0 if the packet has none
    dst_port UInt16,
    outcome String,                        -- delivered, dropped, lost, observed or unfinished
    sequence Nullable(UInt64),
    pot String,                            -- passed, failed, replayed or empty
    path_changed UInt8,
    delay_ns Nullable(Int64),
    lost_from Nullable(UInt64),
    lost_to Nullable(UInt64),
    dropped_at Nullable(UInt32),
    forwarding_status Nullable(UInt8),
    hop_node Array(Nullable(UInt64)),
    hop_state Array(String),               -- recorded, declined, reached or gap
    hop_link_ns Array(Nullable(Int64)),    -- of the link that leads to the hop
    hop_transit_ns Array(Nullable(UInt32)),
    hop_queue_depth Array(Nullable(UInt32))
)
ENGINE = MergeTree
PARTITION BY toDate(time)
ORDER BY (toStartOfHour(time), dst, src, time_ns)
