//! Lets gRPC's C core (Python, Ruby, PHP, C++) connect over a Unix socket with no options.
//!
//! That client sends the socket's percent-encoded path as `:authority`, which our HTTP/2 library refuses. Nothing here reads
//! the authority, so each `%` or `/` in it is overwritten with `-` as the bytes come in. No length changes, so the
//! HPACK tables of both ends stay in step. Huffman-coded values, which that client does not send, are left alone.

const PREFACE_BYTES: usize = 24;
const FRAME_HEADER_BYTES: usize = 9;
const HEADERS: u8 = 0x1;
const CONTINUATION: u8 = 0x9;
const PADDED: u8 = 0x8;
const PRIORITY: u8 = 0x20;
const PRIORITY_BYTES: usize = 5;
const AUTHORITY: &[u8] = b":authority";
const AUTHORITY_INDEX: usize = 1;

/// Where the next byte stands in the stream of frames.
#[derive(Clone, Copy)]
enum FrameState {
    /// Bytes of no interest, before the next frame's header.
    Skip(usize),
    Header([u8; FRAME_HEADER_BYTES], usize),
    PadLength {
        before: usize,
        left: usize,
    },
    /// A fragment of a header block, with bytes to pass over around it.
    Block {
        before: usize,
        left: usize,
        after: usize,
    },
}

/// The meaning of the HPACK integer that is being read.
#[derive(Clone, Copy)]
enum IntegerKind {
    /// The index of a whole field, or a table size. No string follows either.
    Alone,
    NameIndex,
    NameLength {
        is_plain: bool,
    },
    ValueLength {
        is_rewritten: bool,
    },
}

/// Where the next byte stands in a header block (RFC 7541, section 6).
#[derive(Clone, Copy)]
enum FieldState {
    Start,
    Integer { of: IntegerKind, value: usize, shift: u32 },
    NameStart,
    Name { left: usize, is_authority: bool },
    ValueStart { is_authority: bool },
    Value { left: usize, is_rewritten: bool },
}

/// Follows the bytes that one client sends, from the start of its connection, and repairs each `:authority` in place.
pub(crate) struct AuthorityRewriter {
    frame: FrameState,
    field: FieldState,
}

impl Default for AuthorityRewriter {
    fn default() -> Self {
        Self { frame: FrameState::Skip(PREFACE_BYTES), field: FieldState::Start }
    }
}

impl AuthorityRewriter {
    /// Rewrites the next bytes of the connection. The stream may be cut into pieces at any point.
    pub(crate) fn rewrite(&mut self, mut bytes: &mut [u8]) {
        while let Some(&first) = bytes.first() {
            let (used, next) = match self.frame {
                FrameState::Skip(0) => (0, FrameState::Header([0; FRAME_HEADER_BYTES], 0)),
                FrameState::Skip(left) => {
                    (left.min(bytes.len()), FrameState::Skip(left.saturating_sub(bytes.len())))
                }
                FrameState::Header(mut header, have) => {
                    header.get_mut(have).into_iter().for_each(|byte| *byte = first);
                    (
                        1,
                        if have + 1 == FRAME_HEADER_BYTES {
                            payload(header)
                        } else {
                            FrameState::Header(header, have + 1)
                        },
                    )
                }
                FrameState::PadLength { before, left } => (1, block(before, left, first.into())),
                FrameState::Block { before: 0, left: 0, after } => (0, FrameState::Skip(after)),
                FrameState::Block { before: 0, left, after } => {
                    let used = left.min(bytes.len());
                    bytes.iter_mut().take(used).for_each(|byte| self.field = step(self.field, byte));
                    (used, FrameState::Block { before: 0, left: left - used, after })
                }
                FrameState::Block { before, left, after } => {
                    (1, FrameState::Block { before: before - 1, left, after })
                }
            };
            self.frame = next;
            bytes = bytes.split_at_mut(used).1;
        }
    }
}

fn payload([high, middle, low, kind, flags, ..]: [u8; FRAME_HEADER_BYTES]) -> FrameState {
    let length = u32::from_be_bytes([0, high, middle, low]) as usize;
    let before = if flags & PRIORITY == 0 { 0 } else { PRIORITY_BYTES };
    match kind {
        HEADERS if flags & PADDED != 0 && length > 0 => FrameState::PadLength { before, left: length - 1 },
        HEADERS => block(before, length, 0),
        CONTINUATION => block(0, length, 0),
        _ => FrameState::Skip(length),
    }
}

/// A frame too short for its padding is passed on as it is, for the HTTP/2 library to refuse.
fn block(before: usize, length: usize, after: usize) -> FrameState {
    length.checked_sub(before + after).map_or(FrameState::Skip(length), |left| FrameState::Block {
        before,
        left,
        after,
    })
}

fn step(field: FieldState, byte: &mut u8) -> FieldState {
    let is_plain = *byte & 0x80 == 0;
    let prefix = |of: IntegerKind, mask: u8| match *byte & mask {
        value if value == mask => FieldState::Integer { of, value: mask.into(), shift: 0 },
        value => after_number(of, value.into()),
    };
    match field {
        FieldState::Start => match *byte {
            0x80.. => prefix(IntegerKind::Alone, 0x7f),
            0x40.. => prefix(IntegerKind::NameIndex, 0x3f),
            0x20.. => prefix(IntegerKind::Alone, 0x1f),
            _ => prefix(IntegerKind::NameIndex, 0x0f),
        },
        FieldState::Integer { of, value, shift } => {
            let value = value.saturating_add(usize::from(*byte & 0x7f).checked_shl(shift).unwrap_or(0));
            if is_plain {
                after_number(of, value)
            } else {
                FieldState::Integer { of, value, shift: shift.saturating_add(7) }
            }
        }
        FieldState::NameStart => prefix(IntegerKind::NameLength { is_plain }, 0x7f),
        FieldState::Name { left, is_authority } => {
            let is_authority = is_authority && AUTHORITY.get(AUTHORITY.len() - left) == Some(byte);
            if left == 1 {
                FieldState::ValueStart { is_authority }
            } else {
                FieldState::Name { left: left - 1, is_authority }
            }
        }
        FieldState::ValueStart { is_authority } => {
            prefix(IntegerKind::ValueLength { is_rewritten: is_authority && is_plain }, 0x7f)
        }
        FieldState::Value { left, is_rewritten } => {
            if is_rewritten && matches!(*byte, b'%' | b'/') {
                *byte = b'-';
            }
            if left == 1 { FieldState::Start } else { FieldState::Value { left: left - 1, is_rewritten } }
        }
    }
}

fn after_number(of: IntegerKind, value: usize) -> FieldState {
    match (of, value) {
        (IntegerKind::Alone, _) | (IntegerKind::ValueLength { .. }, 0) => FieldState::Start,
        (IntegerKind::NameIndex, 0) => FieldState::NameStart,
        (IntegerKind::NameIndex, index) => FieldState::ValueStart { is_authority: index == AUTHORITY_INDEX },
        (IntegerKind::NameLength { .. }, 0) => FieldState::ValueStart { is_authority: false },
        (IntegerKind::NameLength { is_plain }, left) => {
            FieldState::Name { left, is_authority: is_plain && left == AUTHORITY.len() }
        }
        (IntegerKind::ValueLength { is_rewritten }, left) => FieldState::Value { left, is_rewritten },
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frame(kind: u8, flags: u8, payload: &[u8]) -> Vec<u8> {
        [&(payload.len() as u32).to_be_bytes()[1..], &[kind, flags, 0, 0, 0, 1], payload].concat()
    }

    fn connection(authority: &[u8; 7]) -> Vec<u8> {
        let by_name = [b"\x83\x40\x0a:authority\x07", &authority[..], b"\x00\x05:path\x04/a%b"].concat();
        let long_value = [b"\x0f\x08\x7f\x03", &[b'%'; 130][..]].concat();
        let (start, end) = authority.split_at(4);
        [
            vec![b'%'; PREFACE_BYTES],
            frame(HEADERS, 0, &[by_name.clone(), long_value].concat()),
            frame(0, 0, b"\x40\x0a:authority\x01%"),
            frame(HEADERS, PADDED | PRIORITY, &[b"\x02%%%%%\x41\x07", start, b"%%"].concat()),
            frame(CONTINUATION, 0, &[end, b"\x41\x82%%"].concat()),
        ]
        .concat()
    }

    #[test]
    fn only_the_authority_changes_wherever_the_stream_is_cut() {
        for size in 1..300 {
            let (mut bytes, mut rewriter) = (connection(b"a%2Fb/c"), AuthorityRewriter::default());
            bytes.chunks_mut(size).for_each(|chunk| rewriter.rewrite(chunk));
            assert_eq!(bytes, connection(b"a-2Fb-c"), "in chunks of {size}");
        }
    }
}
