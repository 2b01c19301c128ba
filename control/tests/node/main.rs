//! Tests of the real `ioamd` binary on DPDK's virtual devices.

mod commands;
mod doctor;
mod export;
mod faults;
mod http;
mod manual;
mod reload;
mod replay;
mod run;
mod startup;
mod support;
mod trace;
