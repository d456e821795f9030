//! The `:authority` repair changes only `%` and `/`, however the bytes are cut into pieces.

#![no_main]

use rightsd::fuzzing::rewrite_authority;

libfuzzer_sys::fuzz_target!(|frames: &[u8]| {
    let bytes = [b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", frames].concat();
    let whole = rewrite_authority(&bytes, bytes.len());
    assert_eq!(whole, rewrite_authority(&bytes, 1 + frames.len() % 7));
    assert!(bytes.iter().zip(&whole).all(|(old, new)| old == new || b"%/".contains(old) && *new == b'-'));
});
