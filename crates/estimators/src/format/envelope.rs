//! The outermost layer of everything stored: a tag, a format version and a checksum.

use crate::error::{BuildError, Damage};
use serde::{Serialize, de::DeserializeOwned};
use xxhash_rust::xxh3::xxh3_64;

const TAG: [u8; 4] = *b"PGLS";
/// The format that this release writes.
pub const FORMAT: u32 = 1;
const HEADER_BYTES: usize = 16;
/// Records are small; the limit keeps a false length from allocating much.
const RECORD_LIMIT: usize = 1 << 16;
const SEALED_RECORD_LIMIT: usize = 1 << 26;

/// Wraps `contents`.
pub fn seal(contents: &[u8]) -> Result<Vec<u8>, BuildError> {
    let mut out = Vec::new();
    out.try_reserve_exact(HEADER_BYTES + contents.len())?;
    out.extend_from_slice(&TAG);
    out.extend_from_slice(&FORMAT.to_le_bytes());
    out.extend_from_slice(&xxh3_64(contents).to_le_bytes());
    out.extend_from_slice(contents);
    Ok(out)
}

/// The contents, without a look at the checksum: for bytes that [`verify`] has passed.
pub fn contents(bytes: &[u8]) -> Result<&[u8], Damage> {
    if bytes.len() < HEADER_BYTES || bytes[..4] != TAG {
        return Err(Damage::NotASummary);
    }
    match super::u32_at(bytes, 4) {
        FORMAT => Ok(&bytes[HEADER_BYTES..]),
        other => Err(Damage::UnknownFormat(other)),
    }
}

/// The checksum that the bytes carry, which also tells them from others.
pub fn checksum(bytes: &[u8]) -> u64 {
    super::u64_at(bytes, 8)
}

/// The contents, if they match their checksum.
pub fn verify(bytes: &[u8]) -> Result<&[u8], Damage> {
    let contents = contents(bytes)?;
    if xxh3_64(contents) == checksum(bytes) { Ok(contents) } else { Err(Damage::Checksum) }
}

/// Encodes a small record.
pub fn encode(record: &impl Serialize) -> Vec<u8> {
    bincode::serde::encode_to_vec(record, bincode::config::standard()).expect("records hold only plain data")
}

/// The same with no allocation. `None` if it does not fit in the `buffer`.
pub fn encode_into<'a>(record: &impl Serialize, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
    let length = bincode::serde::encode_into_slice(record, buffer, bincode::config::standard()).ok()?;
    Some(&buffer[..length])
}

/// Decodes a small record, and returns the bytes after it too.
pub fn decode_first<T: DeserializeOwned>(bytes: &[u8]) -> Result<(T, &[u8]), Damage> {
    let config = bincode::config::standard().with_limit::<RECORD_LIMIT>();
    let (record, length) = bincode::serde::decode_from_slice(bytes, config).map_err(|_| Damage::Malformed)?;
    Ok((record, &bytes[length..]))
}

/// Decodes a small record, and ignores any bytes after it.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Damage> {
    decode_first(bytes).map(|(record, _)| record)
}

/// Decodes a record that may be large, and that was encoded and then sealed.
pub fn decode_sealed<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Damage> {
    let config = bincode::config::standard().with_limit::<SEALED_RECORD_LIMIT>();
    bincode::serde::decode_from_slice(verify(bytes)?, config).map(|(record, _)| record).map_err(|_| Damage::Malformed)
}
