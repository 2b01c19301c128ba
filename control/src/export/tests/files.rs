//! Files, pipes and devices.

use std::io::Read;

use nix::sys::stat::Mode;
use nix::unistd::mkfifo;

use super::*;

#[test]
fn an_existing_file_is_kept() {
    let dir = tempfile::tempdir().unwrap();
    let path = |name| dir.path().join(name);
    let lens =
        [3, 2, 0].map(|count| export(to_file(&path("a")), &report(&[TRACE]).repeat(count)).octets);
    assert_eq!(["a.1", "a.2", "a"].map(|name| path(name).metadata().unwrap().len()), lens);
    export(
        Export {
            type_records: false,
            status_records: false,
            ..Export::output_file(path("a"), &[])
        },
        &[],
    );
    assert!(!path("a.3").exists());
    assert!(ipfix_dump(&fs::read(path("a")).unwrap(), &[]).contains(" 0 Data Records"));

    let refusal = |targets: &[Export]| Exporter::open(targets, &plan()).err().unwrap().to_string();
    fs::write(path("notes"), "mine").unwrap();
    assert!(refusal(&[to_file(&path("notes"))]).contains("not IPFIX"));
    assert_eq!(fs::read(path("notes")).unwrap(), b"mine");
    std::os::unix::fs::symlink("a", path("link")).unwrap();
    assert!(refusal(&[to_file(&path("a")), to_file(&path("link"))]).contains("same file"));
    assert!(refusal(&[to_file(&path("no/dir"))]).contains("No such file"));
}

#[test]
fn files_rotate_by_size_and_each_stands_alone() {
    let dir = tempfile::tempdir().unwrap();
    let path = |name: &str| dir.path().join(name);
    let reports = [report(&[TRACE]), report(&[E2E])].concat().repeat(12_500);
    export(target(to_file(&path("a")).to, "rotate_mib = 1"), &reports);
    let files = ["a.1", "a.2", "a"].map(|name| fs::read(path(name)).unwrap());
    assert!(files.iter().all(|file| file.len() <= 1 << 20));
    assert_eq!(files.iter().map(|file| count_reports(file)).sum::<u64>(), 25_000);

    fs::write(path("a.0"), "mine").unwrap();
    export(target(to_file(&path("a")).to, "rotate_mib = 1\nkeep = 2"), &reports);
    let mut names: Vec<_> = fs::read_dir(&dir).unwrap().map(|it| it.unwrap().file_name()).collect();
    names.sort();
    assert_eq!(names, ["a", "a.0", "a.4", "a.5"]);
}

#[test]
fn files_rotate_by_age() {
    let dir = tempfile::tempdir().unwrap();
    let path = |name: &str| dir.path().join(name);
    let targets = [target(to_file(&path("a")).to, "rotate_seconds = 1")];
    let mut exporter = Exporter::open(&targets, &plan()).unwrap();
    exporter.export(&report(&[TRACE]).repeat(2));
    until(&mut exporter, |stats| stats[0].sent == 2);
    std::thread::sleep(Duration::from_secs(1));
    exporter.export(&report(&[TRACE]));
    exporter.finish().unwrap();
    assert_eq!(["a.1", "a"].map(|name| count_reports(&fs::read(path(name)).unwrap())), [2, 1]);
}

#[test]
fn stalled_and_full_files_hold_up_no_other() {
    let dir = tempfile::tempdir().unwrap();
    let [unopened, unread, good] = ["unopened", "unread", "good"].map(|name| dir.path().join(name));
    [&unopened, &unread].iter().for_each(|path| mkfifo(*path, Mode::S_IRWXU).unwrap());
    let _reader = fs::File::options().read(true).write(true).open(&unread).unwrap();
    let small = |path: &Path| target(to_file(path).to, "buffer_kib = 256");
    let targets = [small(&unopened), small(&unread), target("file:/dev/full", ""), to_file(&good)];
    let mut exporter = Exporter::open(&targets, &plan()).unwrap();
    exporter.export(&report(&[TRACE]).repeat(20_000));
    let stats = until(&mut exporter, |stats| stats[3].sent == 20_000 && stats[2].lost == 20_000);
    for stalled in &stats[..2] {
        assert!(stalled.pending < 6000 && stalled.lost_by.buffer_full > 14_000, "{stalled:?}");
    }
    assert!(exporter.finish().unwrap_err().to_string().contains("nothing reads the pipe"));
    for stats in exporter.stats() {
        assert_eq!((stats.sent + stats.lost, stats.pending), (20_000, 0));
    }
}

#[test]
fn a_lossless_target_waits_for_its_reader() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("pipe");
    mkfifo(&path, Mode::S_IRWXU).unwrap();
    let target = Export { buffer_kib: 256, ..Export::output_file(&path, &[]) };
    let reader = std::thread::spawn(|| {
        let (mut pipe, mut content) = (fs::File::open(path).unwrap(), Vec::new());
        std::thread::sleep(Duration::from_millis(300));
        pipe.read_to_end(&mut content).unwrap();
        content
    });
    assert_eq!(export(target, &report(&[TRACE]).repeat(10_000)).lost, 0);
    assert_eq!(count_reports(&reader.join().unwrap()), 10_000);
}
