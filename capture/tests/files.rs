//! Captures as people have them. Wireshark's editcap and tshark are the second opinion.

use std::fs;
use std::io::Write;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use flate2::{Compression, write::GzEncoder};
use ioam_capture::{Error, Frame, MAX_FRAME, Reader, Writer, ensure_distinct};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

type Packet = (Duration, usize, Vec<u8>);
type Outcome = Result<(Vec<Packet>, Option<String>), Error>;

fn read_path(path: &Path) -> Outcome {
    let mut reader = Reader::open(path)?;
    let mut packets = Vec::new();
    while let Some(frame) = reader.next_frame()? {
        packets.push((frame.timestamp, frame.original_len, frame.data.to_vec()));
    }
    Ok((packets, reader.warning()))
}

fn read(content: &[u8]) -> Outcome {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(content).unwrap();
    read_path(file.path())
}

fn big_endian(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

/// A big-endian microsecond pcap whose packets were 10 octets longer on the wire.
fn pcap(link_type: u32, packets: &[&[u8]]) -> Vec<u8> {
    let mut file = big_endian(&[0xa1b2_c3d4, 0x0002_0004, 0, 0, 65535, link_type]);
    for packet in packets {
        file.extend(big_endian(&[7, 5, packet.len() as u32, packet.len() as u32 + 10]));
        file.extend(*packet);
    }
    file
}

fn block(kind: u32, body: &[u32]) -> Vec<u8> {
    let len = 12 + 4 * body.len() as u32;
    big_endian(&[&[kind, len], body, &[len]].concat())
}

fn section() -> Vec<u8> {
    block(0x0a0d_0d0a, &[0x1a2b_3c4d, 0x0001_0000, u32::MAX, u32::MAX])
}

/// Two sections with four packets in all three kinds of block.
fn pcapng() -> Vec<u8> {
    [
        section(),
        // Ethernet snapped at 4, with a name that is not UTF-8; raw IP in 1/1024 s from second 100.
        block(1, &[1 << 16, 4, 0x0002_0003, 0xfffe_fd00]),
        block(1, &[101 << 16, 0, 0x0009_0001, 0x8a00_0000, 0x000e_0008, 0, 100, 0, 0]),
        block(0xbad, &[1, 2, 3]),
        block(6, &[1, 0, 1536, 1, 1, 0x6000_0000]),
        block(3, &[60, 0x0102_0304]),
        block(2, &[9, 0, 2_000_001, 2, 2, 0x0506_0000]),
        section(),
        block(1, &[1 << 16, 0, 0x0009_0001, 0x0900_0000]),
        block(6, &[0, 1, 0, 3, 3, 0x0708_0900]),
    ]
    .concat()
}

fn gzip(content: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::none());
    encoder.write_all(content).unwrap();
    encoder.finish().unwrap()
}

fn run(command: &mut Command) -> String {
    let output = command.output().expect("the tool is installed");
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn wireshark_reads_what_we_write_and_the_reverse() {
    let dir = tempfile::tempdir().unwrap();
    let (ours, theirs) = (dir.path().join("ours"), dir.path().join("theirs"));
    let timestamp = Duration::new(1_700_000_000, 123_456_000);
    let packets = [(timestamp, 1500, vec![1; 61]), (timestamp, MAX_FRAME, vec![2; MAX_FRAME])];
    let mut writer = Writer::create(&ours).unwrap();
    for (timestamp, original_len, data) in &packets {
        writer.write(&Frame { timestamp: *timestamp, original_len: *original_len, data }).unwrap();
    }
    assert!(
        writer.write(&Frame { timestamp, original_len: 0, data: &vec![0; MAX_FRAME + 1] }).is_err()
    );
    writer.finish().unwrap();

    let fields = "-Tfields -eframe.time_epoch -eframe.len -eframe.cap_len -r".split(' ');
    assert_eq!(
        run(Command::new("tshark").args(fields).arg(&ours)),
        "1700000000.123456000\t1500\t61\n1700000000.123456000\t262144\t262144\n"
    );
    for format in ["pcap", "nsecpcap", "pcapng"] {
        run(Command::new("editcap").args(["-F", format]).args([&ours, &theirs]));
        assert!(read_path(&theirs).unwrap() == (packets.to_vec(), None), "{format}");
    }
}

#[test]
fn other_links_become_ethernet() {
    let made_up = [2, 0, 0, 0, 0, 1];
    let cases: [(u32, &[u8], [u8; 6]); 6] = [
        (113, &[0, 0, 0, 1, 0, 6, 1, 2, 3, 4, 5, 6, 0, 0, 0x86, 0xdd], [1, 2, 3, 4, 5, 6]),
        (
            276,
            &[0x86, 0xdd, 0, 0, 0, 0, 0, 9, 0, 1, 0, 6, 6, 5, 4, 3, 2, 1, 0, 0],
            [6, 5, 4, 3, 2, 1],
        ),
        (101, &[], made_up),
        (229, &[], made_up),
        (0, &[30, 0, 0, 0], made_up),
        (108, &[0, 0, 0, 24], made_up),
    ];
    for (link_type, header, source) in cases {
        let (packets, _) = read(&pcap(link_type, &[&[header, &[0x60, 9]].concat()])).unwrap();
        let frame = [&[2, 0, 0, 0, 0, 2], &source[..], &[0x86, 0xdd, 0x60, 9]].concat();
        assert_eq!(packets, [(Duration::new(7, 5000), 26, frame)], "link type {link_type}");
    }
    assert_eq!(read(&pcap(101, &[&[0x45]])).unwrap().0[0].2[12..], [8, 0, 0x45]);
    assert!(read(&pcap(113, &[&[0; 5]])).unwrap().0[0].2.is_empty());
}

#[test]
fn pcapng_keeps_sections_interfaces_and_resolutions_apart() {
    let expected = vec![
        (
            Duration::from_millis(101_500),
            15,
            vec![2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1, 0x86, 0xdd, 0x60],
        ),
        (Duration::ZERO, 60, vec![1, 2, 3, 4]),
        (Duration::from_micros(2_000_001), 2, vec![5, 6]),
        (Duration::from_nanos(1 << 32), 3, vec![7, 8, 9]),
    ];
    let file = pcapng();
    let two_members = [gzip(&file[..50]), gzip(&file[50..])].concat();
    for content in [file, two_members] {
        assert_eq!(read(&content).unwrap(), (expected.clone(), None));
    }
}

#[test]
fn a_file_cut_anywhere_yields_its_whole_packets_and_a_warning() {
    let file = pcap(1, &[&[1u8; 100][..]; 3]);
    for len in 24..file.len() {
        let (packets, warning) = read(&file[..len]).unwrap();
        assert_eq!((packets.len(), warning.is_some()), ((len - 24) / 116, (len - 24) % 116 != 0));
    }
    // Stored, not compressed: the content starts after the gzip and block headers.
    let (packed, start) = (gzip(&file), 15);
    for len in start + 24..packed.len() {
        let (packets, warning) = read(&packed[..len]).unwrap();
        assert_eq!((packets.len(), warning.is_some()), ((len - start - 24) / 116, true), "{len}");
    }
    let file = pcapng();
    let (packets, warning) = read(&file[..file.len() - 1]).unwrap();
    assert_eq!(packets.len(), 3);
    assert!(warning.unwrap().ends_with("cut off after 3 whole packets"));
}

#[test]
fn anything_else_is_refused_by_name() {
    let mut bad_checksum = gzip(&pcap(1, &[]));
    *bad_checksum.iter_mut().nth_back(5).unwrap() ^= 1;
    let cases: [(&[u8], &str); 15] = [
        (b"", "an empty file"),
        (b"\x28\xb5\x2f\xfd\0", "zstd"),
        (b"\xfd7zXZ\0\0", "xz"),
        (b"PK\x03\x04\0", "zip"),
        (b"[node]\r\nid = 1\r\n", "a text file"),
        (&gzip(b"hello"), "a text file"),
        (b"\0\x0a\0\x10", "an IPFIX file"),
        (&[1, 2, 3], "unknown format"),
        (&pcap(127, &[]), "link type 127 (Wi-Fi)"),
        (&[section(), block(1, &[105 << 16, 0]), block(3, &[0])].concat(), "Wi-Fi"),
        (&[section(), block(3, &[0])].concat(), "undescribed interface"),
        (&pcap(1, &[])[..10], "inside its header"),
        (&gzip(b"hello")[..5], "inside its header"),
        (&[pcap(1, &[]), big_endian(&[0, 0, u32::MAX, 0])].concat(), "over the limit"),
        (&bad_checksum, "gzip data is damaged"),
    ];
    for (content, name) in cases {
        let message = read(content).unwrap_err().to_string();
        assert!(message.contains(name), "{message:?} lacks {name:?}");
    }
    let dir = tempfile::tempdir().unwrap();
    assert!(read_path(dir.path()).unwrap_err().to_string().contains("a directory"));
    assert!(
        read_path(&dir.path().join("gone")).unwrap_err().to_string().contains("gone: No such file")
    );
}

#[test]
fn an_output_is_kept_off_an_input_under_any_name() {
    let dir = tempfile::tempdir().unwrap();
    let path = |name| dir.path().join(name);
    fs::write(path("in"), "a").unwrap();
    fs::write(path("copy"), "a").unwrap();
    fs::create_dir(path("sub")).unwrap();
    fs::hard_link(path("in"), path("hard")).unwrap();
    std::os::unix::fs::symlink("in", path("soft")).unwrap();
    std::os::unix::fs::symlink("new", path("dangling")).unwrap();
    for (a, b) in
        [("in", "in"), ("hard", "in"), ("soft", "in"), ("sub/../new", "new"), ("dangling", "new")]
    {
        assert!(ensure_distinct(path(a), path(b)).is_err(), "{a} and {b}");
    }
    for (a, b) in [("copy", "in"), ("new", "in"), ("sub/new", "new"), ("/dev/null", "/dev/null")] {
        ensure_distinct(path(a), path(b)).unwrap();
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn damage_yields_an_error_or_sound_frames(damage in prop::collection::vec(any::<(usize, u8)>(), 1..5)) {
        for mut file in [pcapng(), pcap(276, &[&[0; 30], &[6; 21]]), gzip(&pcapng())] {
            for (at, octet) in &damage {
                let at = at % file.len();
                file[at] = *octet;
            }
            for (_, original_len, data) in read(&file).map(|(packets, _)| packets).unwrap_or_default() {
                prop_assert!(data.len() <= original_len.min(MAX_FRAME));
            }
        }
    }
}
