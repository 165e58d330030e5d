//! A record that can grow: numbered fields, of which a reader takes those that it knows.
//!
//! ```
//! use estimators::Fields;
//!
//! let mut bytes = Vec::new();
//! Fields::put(&mut bytes, 1, &42u64).unwrap();
//! Fields::put(&mut bytes, 7, &"from a later release").unwrap();
//!
//! let fields = Fields::read(&bytes).unwrap();
//! assert_eq!(fields.get::<u64>(1), Ok(Some(42)));
//! // A field that an earlier release did not write is simply absent.
//! assert_eq!(fields.get::<bool>(2), Ok(None));
//! ```

use super::{Reader, envelope, put_slice};
use crate::error::{Built, Damage};
use serde::{Serialize, de::DeserializeOwned};

/// Each is stored as a byte for its number, and a slice. A number is never given another meaning.
pub struct Fields<'a>(Vec<(u8, &'a [u8])>);

impl<'a> Fields<'a> {
    pub fn put_bytes(out: &mut Vec<u8>, number: u8, bytes: &[u8]) -> Built<()> {
        out.try_reserve(1)?;
        out.push(number);
        put_slice(out, bytes)
    }

    /// For a small value. Its own type can never change, so what may grow is better made several fields.
    pub fn put(out: &mut Vec<u8>, number: u8, value: &impl Serialize) -> Built<()> {
        Self::put_bytes(out, number, &envelope::encode(value))
    }

    pub fn read(bytes: &'a [u8]) -> Result<Self, Damage> {
        let (mut reader, mut fields) = (Reader(bytes), Vec::new());
        while !reader.0.is_empty() {
            fields.push((reader.byte()?, reader.slice()?));
        }
        Ok(Self(fields))
    }

    pub fn bytes(&self, number: u8) -> Option<&'a [u8]> {
        self.0.iter().rfind(|field| field.0 == number).map(|field| field.1)
    }

    pub fn get<T: DeserializeOwned>(&self, number: u8) -> Result<Option<T>, Damage> {
        self.bytes(number).map(envelope::decode).transpose()
    }

    /// For a field that every release has written.
    pub fn require<T: DeserializeOwned>(&self, number: u8) -> Result<T, Damage> {
        self.get(number)?.ok_or(Damage::Malformed)
    }
}
