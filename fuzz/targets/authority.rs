//! The `:authority` repair changes only `%` and `/`, however the bytes are cut into pieces.

#![no_main]

// The file needs nothing else of the server, so the targets can do without the library's default features.
#[path = "../../src/server/authority.rs"]
mod authority;

/// Repairs a connection's bytes, which arrive in pieces of the given size.
fn rewrite_authority(bytes: &[u8], piece_size: usize) -> Vec<u8> {
    let mut rewriter = authority::AuthorityRewriter::default();
    let mut bytes = bytes.to_vec();
    for piece in bytes.chunks_mut(piece_size) {
        rewriter.rewrite(piece);
    }
    bytes
}

libfuzzer_sys::fuzz_target!(|frames: &[u8]| {
    let bytes = [b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", frames].concat();
    let whole = rewrite_authority(&bytes, bytes.len());
    assert_eq!(whole, rewrite_authority(&bytes, 1 + frames.len() % 7));
    assert!(bytes.iter().zip(&whole).all(|(old, new)| old == new || b"%/".contains(old) && *new == b'-'));
});
