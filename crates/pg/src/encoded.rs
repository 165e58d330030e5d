//! Puts our own values into a plan, which is copied and sent to parallel workers, and so can hold only nodes and bytes.

use serde::{Serialize, de::DeserializeOwned};

pub fn encode(value: &impl Serialize) -> Vec<u8> {
    bincode::serde::encode_to_vec(value, bincode::config::legacy()).expect("it is plain data")
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> T {
    bincode::serde::decode_from_slice(bytes, bincode::config::legacy()).expect("this library has encoded it").0
}
