use std::fs;
use std::io::ErrorKind;

use embedded_storage::nor_flash::{NorFlash, ReadNorFlash};
use tiot_node_linux::FileFlash;

#[test]
fn the_file_keeps_writes_and_has_one_user() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("node.flash");
    // As a power cut leaves it while it is being made.
    fs::write(&path, [0xff; 100]).unwrap();
    let mut flash = FileFlash::open(&path).unwrap();
    assert_eq!(
        FileFlash::open(&path).unwrap_err().kind(),
        ErrorKind::ResourceBusy
    );
    flash.write(4094, b"abcd").unwrap();
    flash.erase(4096, 8192).unwrap();
    assert!(flash.write(flash.capacity() as u32, b"x").is_err());
    drop(flash);
    let mut octets = [0; 5];
    FileFlash::open(&path)
        .unwrap()
        .read(4093, &mut octets)
        .unwrap();
    assert_eq!(&octets, b"\xffab\xff\xff");
}

#[test]
fn another_file_is_refused_and_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("notes.txt");
    fs::write(&path, "notes").unwrap();
    assert_eq!(
        FileFlash::open(&path).unwrap_err().kind(),
        ErrorKind::InvalidData
    );
    assert_eq!(fs::read(&path).unwrap(), b"notes");
}
