//! Random frames, and random damage to them.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::frames::*;

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(9197), failure_persistence: None, ..Config::default() }
}

/// Options and padding for a Hop-by-Hop or Destination Options header, after its first octet.
fn options_header() -> impl Strategy<Value = Vec<u8>> {
    let option =
        prop::sample::select(vec!["00", "0100", "01020000", "05020000", "1e03aabbcc", "3e00"]);
    (prop::collection::vec(option, 0..5), any::<bool>()).prop_map(|(options, pad1)| {
        let mut header = hex(&format!("0000{}", options.concat()));
        let missing = header.len().next_multiple_of(8) - header.len();
        if missing >= 2 && !pad1 {
            header.extend([1, missing as u8 - 2]);
        }
        header.resize(header.len().next_multiple_of(8), 0);
        header[1] = (header.len() / 8 - 1) as u8;
        header.split_off(1)
    })
}

/// Sound traffic without IOAM.
pub fn traffic() -> impl Strategy<Value = Vec<u8>> {
    let extension = prop_oneof![
        options_header().prop_map(|rest| (60, rest)),
        Just((43, hex("020400 00000000 20010db8000300000000000000000003"))),
        Just((44, hex("000001 00000007"))),
        Just((44, hex("0000b8 00000007"))),
        Just((51, hex("020000 00000100 00000001 aabbccdd"))),
    ];
    let transport = prop_oneof![
        4 => (1..9u16, 0..60usize).prop_map(|(port, len)| (UDP, udp(port, 9, len))),
        1 => (1200..1460usize).prop_map(|len| (UDP, udp(1, 9, len))),
        2 => any::<u8>().prop_map(|flags| (6, tcp(flags))),
        1 => Just((58, hex("80000000 00010001"))),
        1 => Just((59, Vec::new())),
        1 => Just((41, plain().split_off(14))),
        1 => Just((4, ipv4(UDP, &[], &udp(1, 2, 0)).split_off(14))),
    ];
    let extensions = prop_oneof![Just(Vec::new()), prop::collection::vec(extension, 0..3)];
    let ip = (prop::option::weighted(0.3, options_header()), extensions, transport, 0..6u8)
        .prop_map(|(hop_by_hop, extensions, (mut next, mut payload), version)| {
            if version == 0 {
                let options = if hop_by_hop.is_some() { hex("94040000") } else { Vec::new() };
                return ipv4(next, &options, &payload);
            }
            for (protocol, rest) in extensions.into_iter().chain(hop_by_hop.map(|rest| (0, rest))) {
                payload = [vec![next], rest, payload].concat();
                next = protocol;
            }
            ipv6(next, &payload)
        });
    let tags = prop::sample::select(vec!["", "", "", "", "81000005", "88a80007 81000005"]);
    let trailer = prop::sample::select(vec!["", "", "", "0000", "deadbeef"]);
    (ip, tags, trailer)
        .prop_map(|(frame, tags, trailer)| [tagged(tags, &frame), hex(trailer)].concat())
}

/// Damage to a frame: octets to overwrite, and perhaps a place to cut it.
#[derive(Clone, Debug)]
pub struct Damage(Vec<(usize, u8)>, Option<usize>);

impl Damage {
    pub fn any() -> impl Strategy<Value = Self> {
        let value = prop_oneof![
            any::<u8>(),
            prop::sample::select(vec![0, 1, 2, 4, 0x11, 0x31, 60, 123, 255])
        ];
        let place = prop_oneof![12..24usize, 30..72usize, 54..160usize];
        (prop::collection::vec((place, value), 0..4), prop::option::weighted(0.1, 0..160usize))
            .prop_map(|(edits, cut)| Self(edits, cut))
    }

    pub fn apply(&self, mut frame: Vec<u8>) -> Vec<u8> {
        for &(at, value) in &self.0 {
            if let Some(octet) = frame.get_mut(at) {
                *octet = value;
            }
        }
        frame.truncate(self.1.unwrap_or(usize::MAX));
        frame
    }
}
