//! Collecting allocates nothing for a record.
//!
//! This is a program of its own because it replaces the allocator.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::fs;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use clap::Parser;
use ioam_wire::ipfix::{DEFAULT_ENTERPRISE, Field, Header, IoamElement, MessageBuilder, iana};
use ioam_wire::report::detail;
use ioamscope::collect;

static ALLOCATIONS: AtomicU32 = AtomicU32::new(0);

struct Counting;

// SAFETY: every call is passed on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.fetch_add(1, Relaxed);
        // SAFETY: the caller keeps the same contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller keeps the same contract.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[derive(Parser)]
struct Command {
    #[command(flatten)]
    arguments: collect::Arguments,
}

const PACKETS: u32 = 5000;

/// A message for each report of packets that have a trace, segments and direct export.
fn export() -> Vec<u8> {
    let (mut file, mut message) = (Vec::new(), MessageBuilder::new(vec![0; 1500]));
    let kinds =
        [IoamElement::IncrementalTrace, IoamElement::ScalableTrace, IoamElement::DirectExport];
    for (id, kind) in (256..).zip(kinds) {
        let ours = [IoamElement::ReportDetails, kind].map(|it| it.under(DEFAULT_ENTERPRISE));
        let fields = [ours[0], ours[1], iana::SOURCE_IPV4].map(Field::variable);
        message.template(id, 0, &fields).unwrap();
    }
    for n in 0..PACKETS {
        let reports = [
            (256, detail::LAST, vec![0x0001_0800, 0x8000_0000, 2, 1]),
            (257, detail::LAST, vec![0x0002_0102, n, 0x8000_1001, 2]),
            (257, detail::SEGMENT, vec![0x0002_0101, n, 0x8000_1001, 1]),
            (258, detail::LAST, vec![0x0003_0040, 0x8000_0000, n, 2]),
            (258, detail::FIRST, vec![0x0003_0040, 0x8000_0000, n, 1]),
        ];
        for (id, details, words) in reports {
            let option: Vec<u8> = words.into_iter().flat_map(u32::to_be_bytes).collect();
            let values = [&[details][..], &option, &n.to_be_bytes()];
            message.record(id, |it| values.iter().try_for_each(|v| it.variable(v))).unwrap();
            file.extend(message.finish(Header { domain: 2, ..Header::default() }));
        }
    }
    file
}

#[test]
fn records_flows_joins_and_lines_cost_no_allocation_each() {
    let folder = tempfile::tempdir().unwrap();
    let [input, lines] = ["in.ipfix", "lines"].map(|name| folder.path().join(name));
    fs::write(&input, export()).unwrap();
    let words = ["collect", "--joins=999", "--flows=9999", "--json"].map(Into::into);
    let command = Command::parse_from(words.into_iter().chain([lines.clone(), input]));

    let before = ALLOCATIONS.load(Relaxed);
    collect::run(&command.arguments).unwrap();
    let allocations = ALLOCATIONS.load(Relaxed) - before;
    let whole = r#"[{"node_id":1,"state":"recorded"},{"node_id":2,"state":"recorded"}]"#;
    assert_eq!(fs::read_to_string(lines).unwrap().matches(whole).count() as u32, 3 * PACKETS);
    // Starting, growing the tables and the summary take a few hundred.
    assert!(allocations < PACKETS / 5, "{allocations}");
}
