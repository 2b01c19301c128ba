-- The slowest links.
SELECT hop_node[place - 1] AS from_node, hop_node[place] AS to_node, count() AS packets,
       quantile(0.5)(assumeNotNull(hop_link_ns[place])) AS p50_ns,
       quantile(0.99)(assumeNotNull(hop_link_ns[place])) AS p99_ns
FROM ioam_packets ARRAY JOIN arrayEnumerate(hop_state) AS place
WHERE isNotNull(hop_link_ns[place])
GROUP BY from_node, to_node ORDER BY p50_ns DESC LIMIT 20;

-- Where packets are lost.
SELECT lost_from, lost_to, count() AS packets
FROM ioam_packets WHERE outcome = 'lost'
GROUP BY lost_from, lost_to ORDER BY packets DESC LIMIT 20;

-- Which nodes drop packets, and why.
SELECT dropped_at, forwarding_status, count() AS packets
FROM ioam_packets WHERE outcome = 'dropped'
GROUP BY dropped_at, forwarding_status ORDER BY packets DESC LIMIT 20;

-- The latest changes of path.
SELECT time, src, dst, src_port, dst_port, hop_node AS new_path
FROM ioam_packets WHERE path_changed ORDER BY time_ns DESC LIMIT 20;

-- Delay and loss to one destination, minute by minute.
SELECT toStartOfMinute(time) AS minute, count() AS packets, countIf(outcome = 'lost') AS lost,
       quantileIf(0.99)(assumeNotNull(delay_ns), isNotNull(delay_ns)) AS p99_ns
FROM ioam_packets WHERE dst = '2001:db8:2::2'
GROUP BY minute ORDER BY minute;
