//! Each target's first inputs, from the project's tests, examples and manual.

#[allow(dead_code)]
#[path = "../../pipelines/tests/packets/frames.rs"]
mod frames;

use std::path::{Path, PathBuf};
use std::{env, fs};

use crate::pipeline::{self, CARRIERS, OPTIONS, REPORTING, Scenario, step};
use crate::{MARK, capture, config, ipfix};

use self::frames::*;

/// Writes `seeds` to the folder that `IOAM_FUZZ_SEEDS` names, if it is set.
pub fn sow(seeds: fn() -> Vec<Vec<u8>>) {
    let Some(folder) = env::var_os("IOAM_FUZZ_SEEDS") else { return };
    for (index, seed) in seeds().iter().enumerate() {
        fs::write(Path::new(&folder).join(index.to_string()), seed).unwrap();
    }
}

/// The content of the project's files under `folder` whose names end in `suffix`.
fn files(folder: &str, suffix: &str) -> Vec<Vec<u8>> {
    let mut paths: Vec<PathBuf> =
        vec![Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(folder)];
    let mut found = Vec::new();
    while let Some(path) = paths.pop() {
        match fs::read_dir(&path) {
            Ok(entries) => paths.extend(entries.map(|entry| entry.unwrap().path())),
            Err(_) if path.to_string_lossy().ends_with(suffix) => {
                found.push(fs::read(path).unwrap())
            }
            Err(_) => {}
        }
    }
    found
}

fn input(choice: [u8; 4], bits: u8, frames: &[Vec<u8>]) -> Vec<u8> {
    let parts: Vec<_> = frames.iter().map(|frame| [&[bits, 20], &frame[..]].concat()).collect();
    [&choice[..], &[REPORTING], &parts.join(MARK)].concat()
}

/// Each option in each carrier, bridged and routed, with the other choices taking turns.
fn choices() -> impl Iterator<Item = [u8; 4]> {
    let pairs =
        (0..CARRIERS.len() as u8).flat_map(|c| (0..OPTIONS.len() as u8).map(move |o| (c, o)));
    let all = pairs.flat_map(|(c, o)| [[c, o, 0, 0], [c, o, 0, 1], [c, o, c + o, 3 * c + o]]);
    all.filter(|&choice| Scenario::new(choice).plan(0).is_some())
}

/// A packet with each choice's carrier, and its bursts at the other nodes.
fn journeys() -> impl Iterator<Item = ([u8; 4], Vec<pipeline::Burst>)> {
    choices().enumerate().map(|(turn, choice)| {
        let scenario = Scenario::new(choice);
        let frames = match CARRIERS[scenario.carrier].0 {
            "mpls" if scenario.routes => vec![plain()],
            carrier => with_carrier(carrier),
        };
        (choice, pipeline::run(&input(choice, 0, &[frames[turn / 3 % frames.len()].clone()])))
    })
}

/// What the first node has to answer, or to ask or complain about.
fn for_routers() -> Vec<Vec<u8>> {
    let edited = |mut frame: Vec<u8>, at: usize, octets: &str| {
        let octets = hex(octets);
        frame.splice(at..at + octets.len(), octets);
        frame
    };
    let own = "20010db8000a00000000000000000001";
    let peer = "20010db8000a00000000000000000009";
    let icmp = |message: &[u8]| edited(ipv6(58, message), 21, &format!("ff {peer} {own}"));
    let arp = |operation| {
        format!("0001080006 04000{operation} 020000000009 0a000a09 000000000000 0a000a01")
    };
    let tunnelled = edited(ipv6(41, &plain()[14..]), 22, own);
    vec![
        ethernet(0x0806, &hex(&arp(1))),
        ethernet(0x0806, &hex(&arp(2))),
        icmp(&hex(&format!("87000000 00000000 {own} 0101020000000009"))),
        icmp(&hex(&format!("88000000 60000000 {peer} 0201020000000009"))),
        icmp(&hex("80000000 00010001 aabb")),
        icmp(&[&hex("02000000 00000578"), &tunnelled[14..]].concat()),
        edited(ipv4(1, &[], &hex("08000000 00010001")), 30, "0a000a01"),
        edited(plain(), 21, "01"),
        edited(plain(), 38, peer),
        edited(plain(), 38, "20010db80003"),
        edited(plain(), 38, "20010db80004"),
        edited(ipv4(UDP, &[], &udp(1, 2, 0)), 30, "0a000a09"),
        ethernet(0x8847, &over_inner("03e8403f 03e8513f")),
        ethernet(0x8847, &over_inner("0000003f 03e8513f")),
    ]
}

/// For [`mod@pipeline`].
pub fn pipeline() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for (choice, bursts) in journeys() {
        for pipeline::Burst { place: (node, port), frames, .. } in bursts {
            let bits = node as u8 | (port * step::FROM_EAST) | step::MEND;
            // The second of a kind has the layout that the first has made known.
            seeds.push(input(choice, bits, &[&frames[..], &frames[..]].concat()));
        }
    }
    let unusual = [
        behind(0, "3c00 05020000 0100 1100 1e03aabbcc 00"),
        behind(43, "2c020400 00000000 20010db8000300000000000000000003 11000001 00000007"),
        behind(51, "11020000 00000100 00000001 aabbccdd"),
        ipv6(41, &plain()[14..]),
        ipv6(4, &inner()),
        ipv4(UDP, &hex("94040000"), &udp(1, 2, 0)),
        [tagged("88a80007 81000005", &plain()), hex("deadbeef")].concat(),
    ];
    for (choice, frame) in choices().filter(|it| it[0] < 3).zip(unusual.chunks(1).cycle()) {
        seeds.push(input(choice, 0, frame));
        seeds.push(input(choice, step::PAD | step::MEND, &pipeline::samples()[..2]));
    }
    let routed = for_routers();
    seeds.extend(routed.chunks(1).map(|frame| input([1, 0, 0, 1], step::MEND, frame)));
    seeds.push(input(
        [1, 0, 0, 1],
        step::MEND | step::WAIT,
        &[&routed[8..], &routed[..4]].concat(),
    ));
    seeds
}

/// A pcapng file of each kind of block, and a big-endian pcap file of each link type.
fn other_captures() -> Vec<Vec<u8>> {
    let block = |kind: u32, body: &[u8]| {
        let (mut body, len) = (body.to_vec(), body.len().next_multiple_of(4));
        body.resize(len, 0);
        let len = (len as u32 + 12).to_be_bytes();
        [&kind.to_be_bytes()[..], &len, &body, &len].concat()
    };
    let frame = plain();
    let len = format!("{:08x}", frame.len());
    let packet = |fields: &str| [hex(fields), frame.clone()].concat();
    let pcapng = [
        block(0x0a0d_0d0a, &hex("1a2b3c4d 00010000 ffffffffffffffff")),
        block(1, &hex("00010000 00000000 00090001 8a000000 000e0008 0000000000000064 00000000")),
        block(6, &packet(&format!("00000000 00000001 00000000 {len} {len}"))),
        block(2, &packet(&format!("00000000 00000001 00000000 {len} {len}"))),
        block(3, &packet(&len)),
    ];
    let pcaps = [0, 1, 101, 113, 276].map(|link: u32| {
        packet(&format!("a1b2c3d4 00020004 {:016} 0000ffff {link:08x} {:016} {len} {len}", 0, 0))
    });
    [&[pcapng.concat()][..], &pcaps].concat()
}

/// For [`mod@capture`].
pub fn capture() -> Vec<Vec<u8>> {
    let mut captures = [files("pipelines/tests", ".pcap"), other_captures()].concat();
    for index in 0..captures.len() {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        std::io::Write::write_all(&mut encoder, &captures[index]).unwrap();
        captures.push(encoder.finish().unwrap());
    }
    let frames =
        journeys().flat_map(|(_, bursts)| bursts.into_iter().last()).flat_map(|it| it.frames);
    let files = captures.into_iter().map(|file| [vec![capture::FILE], file].concat());
    files.chain(frames.map(|frame| [vec![capture::FRAME], frame].concat())).collect()
}

/// For [`mod@config`].
pub fn config() -> Vec<Vec<u8>> {
    let profiles = "[even]\nprime = 53\nshare = 47\npolynomial = '0x14'\nlpc = 38\nsecret = 10\n\
                    [odd]\nprime = '0xffffffffffffffc5'\nshare = 1\npolynomial = 2\nlpc = 3\n\
                    upstream_mask = '0xffffffffffffffffff'\ndownstream_mask = 1\n";
    let pages = files("docs", ".md").into_iter().map(|page| String::from_utf8(page).unwrap());
    let blocks = pages.flat_map(|page| {
        let blocks = page.split("```toml\n").skip(1).filter_map(|rest| rest.split("```").next());
        blocks.map(str::to_owned).collect::<Vec<_>>()
    });
    let smallest = "[node]\nid = 1\nflows = 16\n[[port]]\nname = 'a'\ndevice = 'a'\npeer = 'a'\n";
    let whole = blocks.map(|it| if it.contains("[node]") { it } else { format!("{smallest}{it}") });
    let named = format!("profiles = '{}'", config::PROFILES);
    let scenarios =
        choices().step_by(4).map(|it| Scenario::new(it).text(0).replace("profiles = ''", &named));
    let texts = whole.chain(scenarios).map(String::into_bytes).chain(files("examples", ".toml"));
    let utf16 = smallest.replace('\n', "\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect();
    texts.chain([utf16]).map(|text| [&text, MARK, profiles.as_bytes()].concat()).collect()
}

/// For [`mod@ipfix`].
pub fn ipfix() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for (choice, bursts) in journeys().filter(|(choice, _)| matches!(choice[0], 0 | 3 | 10)) {
        let Some(last) = bursts.last() else { continue };
        let packets = input(choice, 0, &[&bursts[0].frames[..]; 2].concat());
        seeds.push([&[ipfix::REPORTS], &packets[..]].concat());
        let mut parts = vec![[&[ipfix::FRAME], &last.frames[0][..]].concat()];
        for (way, file) in (ipfix::MEND..).zip(ipfix::export(&packets)) {
            let mut rest = &file[..];
            while let Ok(len) = ioam_wire::ipfix::Message::declared_len(rest) {
                parts.push([&[way], &rest[..len]].concat());
                rest = &rest[len..];
            }
        }
        seeds.push([vec![ipfix::MESSAGES], parts.join(MARK)].concat());
    }
    seeds
}
