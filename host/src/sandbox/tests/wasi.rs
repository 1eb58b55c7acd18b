//! WASI preview 1.

use super::fake::NOW;
use super::imports::{bytes_of, script, scripted};
use super::*;

const WRITE: &str = "wasi fd_write iiii i";

/// One buffer's description, and then its text.
fn buffer(text: &str) -> Vec<u8> {
    [&8_u32.to_le_bytes()[..], &(text.len() as u32).to_le_bytes(), text.as_bytes()].concat()
}

#[test]
fn output_goes_to_the_log_by_line() {
    let body = "#1 #0 #1 #100 call $fd_write drop #1 #0 #1 #100 call $fd_write #4 i32.add";
    let program = scripted(&[WRITE], &buffer("one\ntwo"), body, &[]);
    let mut world = Fake::new(&program);
    assert_eq!(bytes_of(&program, &mut world).unwrap(), [7, 0, 0, 0]);
    assert_eq!(world.log, ["one", "twoone", "two"]);
}

#[test]
fn the_end_of_standard_error_explains_an_exit() {
    let (imports, body) = ([WRITE, "wasi proc_exit i -"], "#2 #0 #1 #100 call $fd_write #2 call $proc_exit");
    let error = script(&imports, &buffer("noise\npanic: boom\n"), body).unwrap_err();
    assert_eq!(error.message(), "the guest exited with status 2; it wrote: panic: boom");
    let long = format!("{}last words", "x".repeat(60_000));
    let error = script(&imports, &buffer(&long), "#2 #0 #1 #60010 call $fd_write unreachable").unwrap_err();
    assert!(error.message().ends_with("last words") && error.message().len() < 4300);
}

#[test]
fn the_clock_is_the_transactions_and_sleep_moves_it() {
    let imports = ["wasi clock_time_get ili i", "wasi poll_oneoff iiii i", "wasi random_get ii i"];
    let mut sleep = [0; 48];
    (sleep[0], sleep[16], sleep[24]) = (9, 1, 200);
    let body = "#0 #116 #1 #148 call $poll_oneoff #1 i64.const 0 #100 call $clock_time_get #108 #8 call $random_get
        i32.or i32.or #52 i32.add";
    let program = scripted(&imports, &sleep, body, &[]);
    let mut world = Fake::new(&program);
    for _ in 0..2 {
        let found = bytes_of(&program, &mut world).unwrap();
        assert_eq!(found[..16], [(NOW * 1000 + 200).to_le_bytes(), [0x55; 8]].concat());
        assert_eq!((found.len(), found[16], found[48]), (52, 9, 1));
    }
    world.is_pure = true;
    let found = bytes_of(&program, &mut world).unwrap();
    assert_eq!(found[..8], 946_684_800_000_000_200_u64.to_le_bytes());
    assert!(found[8..16] != [0; 8] && found == bytes_of(&program, &mut world).unwrap());
}

#[test]
fn there_are_no_files_sockets_or_variables() {
    for (import, args, errno) in [
        ("fd_prestat_get ii", "#3 #0", 8),
        ("path_open iiiiillii", "#3 #0 #0 #1 #0 i64.const 0 i64.const 0 #0 #0", 8),
        ("fd_write iiii", "#3 #0 #0 #0", 8),
        ("fd_seek ilii", "#1 i64.const 0 #0 #0", 70),
        ("sock_accept iii", "#0 #0 #0", 57),
        ("fd_renumber ii", "#1 #2", 58),
        ("poll_oneoff iiii", "#0 #0 #-1 #0", 28),
        ("fd_fdstat_get ii", "#1 #0", 0),
    ] {
        let name = import.split(' ').next().unwrap();
        let found = script(&[&format!("wasi {import} i")], b"", &format!("{args} call ${name}"));
        assert_eq!(found.unwrap().len(), errno, "{import}");
    }
    let sizes = script(&["wasi environ_sizes_get ii i"], &[1; 109], "#100 #104 call $environ_sizes_get #9 i32.add");
    assert_eq!(sizes.unwrap(), [0, 0, 0, 0, 0, 0, 0, 0, 1]);
    let read = script(&["wasi fd_read iiii i"], &[1; 109], "#0 #0 #1 #100 call $fd_read #5 i32.add");
    assert_eq!(read.unwrap(), [0, 0, 0, 0, 1]);
}
