//! Ports, pools and run-to-completion workers.
