//! Every fixed limit, in one place. `docs/reference/limits.md` lists them for users.

/// A million objects take about 70 MB of JSON.
pub(crate) const FILE_BYTES: u64 = 512 << 20;
pub(crate) const POLICY_BYTES: u64 = 1 << 30;
/// Vendors export one file per user or role.
pub(crate) const POLICY_FILES: usize = 200_000;
/// Keys, values, lists and maps, with aliases expanded. An object takes about eight.
pub(crate) const POLICY_VALUES: u64 = 100_000_000;
/// Aliases may expand to this many values, plus `ALIAS_RATIO` for each value written out.
pub(crate) const ALIAS_VALUES: u64 = 1_000_000;
pub(crate) const ALIAS_RATIO: u64 = 100;
pub(crate) const FILE_NESTING: usize = 64;
pub(crate) const DIRECTORY_NESTING: usize = 64;
/// A bundle as it is downloaded. Policies shrink to about a tenth.
pub(crate) const BUNDLE_BYTES: u64 = 256 << 20;
/// A full policy, with room for the archive's headers and for files that are not read.
pub(crate) const UNPACKED_BYTES: u64 = POLICY_BYTES + (512 << 20);
pub(crate) const BUNDLE_ENTRIES: usize = 2 * POLICY_FILES;
pub(crate) const BUNDLE_PATH_BYTES: usize = 1_024;
pub(crate) const BUNDLE_IGNORE_FILES: usize = 1_000;
/// Paths, checksums and ignore files, which are held before a signature is checked. 200,000 files take about 30 MB.
pub(crate) const BUNDLE_METADATA_BYTES: u64 = 64 << 20;
pub(crate) const BUNDLE_REDIRECTS: usize = 5;
/// A file of minisign keys, or one with a password.
pub(crate) const KEY_FILE_BYTES: u64 = 1 << 20;
/// Past this, more messages help nobody. The rest are counted.
pub(crate) const PROBLEMS: usize = 1_000;

/// Lets a code be lower-cased on the stack.
pub(crate) const RIGHT_CODE_BYTES: usize = 255;
/// Implication is stored closed, which is quadratic in a choice's members.
pub(crate) const CHOICE_MEMBERS: usize = 256;
pub(crate) const PERMISSION_PATH_BYTES: usize = 1_024;
/// Words of closed role inclusion, 256 MB. A chain of 10,000 roles takes a twentieth of it.
pub(crate) const ROLE_CLOSURE_WORDS: usize = 16 << 20;
/// Levels in a rule, counting those of the rules it refers to. Bounds the evaluator's stack.
pub(crate) const RULE_NESTING: usize = 256;
/// In a route's template. Bounds the matcher's stack.
pub(crate) const ROUTE_SEGMENTS: usize = 64;
/// In a URL whose route names one. PHP and Express ignore any more, and so might not see the one that was checked.
pub(crate) const QUERY_PARAMETERS: usize = 1_000;

pub(crate) const CONDITION_BYTES: usize = 4_096;
pub(crate) const CONDITION_NESTING: u16 = 32;
/// Values read or made by one evaluation of one condition: some tens of milliseconds.
pub(crate) const CONDITION_STEPS: u64 = 500_000;

/// Entries and roles looked at, and steps of conditions, in one check. It is ten conditions that use all of theirs.
pub(crate) const CHECK_STEPS: u64 = 5_000_000;

/// Entries looked at, and nodes and values made, for one filter.
pub(crate) const FILTER_STEPS: u64 = 50_000_000;
pub(crate) const FILTER_NODES: u64 = 100_000;
/// Protobuf decoders stop at 100 messages.
pub(crate) const FILTER_NESTING: u32 = 80;
/// SQLite takes 32,766, and the caller's own query needs some.
pub(crate) const FILTER_PARAMETERS: usize = 30_000;
/// The default budget of `rightsd diff`, which is some tens of seconds.
pub(crate) const DIFF_STEPS: u64 = 2_000_000_000;

pub(crate) const BATCH_ITEMS: usize = 10_000;
/// gRPC's usual limit, which leaves 400 bytes for each item of a full batch.
pub(crate) const MESSAGE_BYTES: usize = 4 << 20;
pub(crate) const RESPONSE_BYTES: usize = 64 << 20;
/// All the requests that wait for a background thread: 16 of the largest, or 200 usual full batches.
pub(crate) const WAITING_BYTES: usize = 64 << 20;
pub(crate) const QUERY_TEXT_BYTES: usize = 16 << 10;
/// Protobuf decoders stop at 100 messages, and a level takes two.
pub(crate) const QUERY_NESTING: usize = 32;
/// Role and context names in one principal, which a whole batch may share.
pub(crate) const PRINCIPAL_NAMES: usize = 20_000;
/// For one resource. Folder trees are rarely a tenth as deep, or shared with a tenth as many.
pub(crate) const BROUGHT_ANCESTORS: usize = 256;
pub(crate) const BROUGHT_ENTRIES: usize = 10_000;
/// A call that has computed for this long is refused.
pub(crate) const CALL_SECONDS: u64 = 30;
pub(crate) const PAGE_ITEMS: usize = 10_000;
pub(crate) const DEFAULT_PAGE_ITEMS: usize = 1_000;

/// An end user's bearer token. One with 200 groups from Entra takes about 12 KiB.
pub(crate) const TOKEN_BYTES: usize = 64 << 10;
/// The text of the verified tokens that are remembered: about 8,000 usual ones.
pub(crate) const TOKEN_CACHE_BYTES: usize = 8 << 20;
pub(crate) const KEY_SET_BYTES: u64 = 1 << 20;
pub(crate) const ISSUER_KEYS: usize = 1_000;
/// Signatures checked for a token that does not name its key.
pub(crate) const KEYS_TRIED: usize = 8;
/// In a forward-auth request.
pub(crate) const FORWARDED_HEADERS: usize = 1_024;
/// For HTTP/2. It is about what hyper allows for HTTP/1.
pub(crate) const FORWARDED_HEADER_BYTES: u32 = 400 << 10;
/// The ancestors that `GetAcl` describes.
pub(crate) const DESCRIBED_ANCESTORS: usize = 32;
