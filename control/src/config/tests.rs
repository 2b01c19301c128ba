use super::*;

const NODE: &str = r#"[node]
id = 2

[[port]]
name = "west"
device = "net_null0"
peer = "east"

[[port]]
name = "east"
device = "net_null1"
namespaces = [123]

[[namespace]]
id = 123
snapshot = { schema = 7, text = """
grüße
""" }

[[encap]]
namespace = 123
match = { dst = ["2001:db8:2::/48"] }
trace = { fields = ["node_id", "snapshot"], hops = 4 }
"#;

fn load_bytes(bytes: &[u8]) -> Result<String, String> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("node.toml");
    std::fs::write(&path, bytes).unwrap();
    let prefix = format!("{}/", folder.path().display());
    load(&path).map(|c| format!("{:?}", c.plan)).map_err(|e| e.to_string().replace(&prefix, ""))
}

#[test]
fn errors_give_the_file_line_key_and_cure() {
    for (old, new, expected) in [
        ("hops =", "hopz =", "23: encap[0].trace.hopz: unknown key; did you mean `hops`?"),
        ("[[encap]]", "[[encaps]]", "20: encaps: unknown key; did you mean `encap`?"),
        (
            "\"node_id\"",
            "\"nodeid\"",
            "23: encap[0].trace.fields[0]: unknown value \"nodeid\"; did you mean `node_id`?",
        ),
        ("hops = 4", "hops = 40", "23: encap[0].trace.hops: 40 hops of 16 octets need 640 octets"),
        (
            "id = 2",
            "id = 16777216",
            "2: node.id: 16777216 is out of range; use a value from 0 to 16777215",
        ),
        (
            "id = 2",
            "id = \"2\"",
            "2: node.id: string \"2\" is not valid here; write a whole number",
        ),
        ("id = 2", "", "1: node: the key `id` is missing; add it"),
        (
            "[123]",
            "[124]",
            "12: port[1].namespaces: namespace 124 is not defined; add a [[namespace]]",
        ),
        (
            "[123]",
            "[70000]",
            "12: port[1].namespaces[0]: integer `70000` is not valid here; write a whole number from 0 to 65535",
        ),
        (
            "peer = \"east\"",
            "peer = \"eats\"",
            "7: port[0].peer: there is no port \"eats\"; name one of: west, east",
        ),
        (
            "peer = \"east\"",
            "",
            "4: port[0]: packets from port \"west\" have nowhere to go; set peer",
        ),
        (
            "net_null1",
            "net_null0,copy=1",
            "11: port[1].device: port \"west\" already uses net_null0",
        ),
        (
            "::/48",
            "::/480",
            "22: encap[0].match.dst[0]: \"2001:db8:2::/480\" is not valid here; write an address",
        ),
        ("\"west\"", "“west”", "5: name: "),
    ] {
        let message = load_bytes(NODE.replacen(old, new, 1).as_bytes()).unwrap_err();
        assert!(message.starts_with(&format!("node.toml:{expected}")), "{message}");
    }
}

#[test]
fn files_saved_on_windows_read_the_same() {
    let expected = load_bytes(NODE.as_bytes()).unwrap();
    let windows = format!("\u{feff}{}", NODE.replace('\n', "\r\n"));
    let utf16 = |unit: fn(u16) -> [u8; 2]| windows.encode_utf16().flat_map(unit).collect();
    for bytes in [windows.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
        assert_eq!(load_bytes(&bytes).unwrap(), expected);
    }
}

#[test]
fn a_legacy_code_page_is_refused_rather_than_guessed() {
    let latin1: Vec<u8> = NODE.chars().map(|character| character as u8).collect();
    let expected = "node.toml:17: this is not UTF-8 or UTF-16 text; save the file as UTF-8";
    assert_eq!(load_bytes(&latin1).unwrap_err(), expected);
}
