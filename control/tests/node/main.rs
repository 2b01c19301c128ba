//! Tests of the real `ioamd` binary on DPDK's virtual devices.

mod replay;
mod run;
mod startup;
mod support;
