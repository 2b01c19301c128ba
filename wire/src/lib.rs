//! Views and builders for IOAM options, their carriers and IPFIX.
