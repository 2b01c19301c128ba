//! What an IOAM node does to one packet.
