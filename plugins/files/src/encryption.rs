//! The commands that encrypt and decrypt files by AES-GCM, in the envelope format of automation-file.
//!
//! An envelope is `FA-AESG`, the version 1, a byte of flags, the length of the associated data in four bytes, a nonce
//! of twelve, the associated data, the ciphertext and a tag of sixteen. One tag covers all, so a file is held in
//! memory.

use std::path::PathBuf;

use aes_gcm::aead::consts::U12;
use aes_gcm::aead::{AeadInOut, KeyInit};
use aes_gcm::{AesGcm, aes};
use base64::prelude::{BASE64_STANDARD, Engine};
use farhand_actions::Stop;
use farhand_pack::{Call, fail};
use ring::rand::{SecureRandom, SystemRandom};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{FILES, Pack, State};

const MAGIC: &[u8] = b"FA-AESG\x01";
const MAX_FILE_BYTES: usize = 1 << 30;
const TAG_BYTES: usize = 16;

pub fn register(pack: &mut Pack) {
    pack.add("FA_encrypt_file", FILES, encrypt)
        .add("FA_decrypt_file", FILES, decrypt);
}

#[derive(Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected text, or a list of bytes")]
enum Bytes {
    Text(String),
    List(Vec<u8>),
}

impl Bytes {
    fn decode(self) -> Result<Vec<u8>, Stop> {
        let text = match self {
            Self::List(bytes) => return Ok(bytes),
            Self::Text(text) => text,
        };

        let decoded = match text.split_once(':') {
            Some(("hex", digits)) => hex::decode(digits.trim()).ok(),
            Some(("base64", digits)) => BASE64_STANDARD.decode(digits.trim()).ok(),
            _ => Some(text.into()),
        };
        decoded.ok_or_else(|| Stop::because("what follows `hex:` or `base64:` is not in that form; copy it again"))
    }

    /// Like [`Self::decode`], but text that is too long to be a key is tried as hexadecimal and Base64 without a
    /// prefix.
    fn decode_key(self) -> Result<Vec<u8>, Stop> {
        let has_no_prefix = matches!(&self, Self::Text(text) if !text.contains(':'));
        let bytes = self.decode()?;
        if !has_no_prefix || bytes.len() <= 32 {
            return Ok(bytes);
        }

        let decoded = hex::decode(&bytes).or_else(|_| BASE64_STANDARD.decode(&bytes));
        Ok(decoded.unwrap_or(bytes))
    }
}

#[derive(Clone, Copy)]
enum Direction {
    Encrypt,
    Decrypt,
}

/// The header of an envelope.
struct Header {
    nonce: [u8; 12],
    associated_data: Vec<u8>,
}

impl Header {
    fn to_bytes(&self) -> Result<Vec<u8>, Stop> {
        let length = u32::try_from(self.associated_data.len())?.to_be_bytes();
        Ok([MAGIC, &[0], &length, &self.nonce, &self.associated_data].concat())
    }

    /// Returns the header, and the offset at which the ciphertext begins.
    fn parse(envelope: &[u8]) -> Option<(Self, usize)> {
        let after_flags = envelope.strip_prefix(MAGIC)?.get(1..)?;
        let (length, rest) = after_flags.split_first_chunk()?;
        let (nonce, rest) = rest.split_first_chunk()?;
        let (associated_data, ciphertext) = rest.split_at_checked(u32::from_be_bytes(*length) as usize)?;

        let header = Self {
            nonce: *nonce,
            associated_data: associated_data.to_vec(),
        };
        Some((header, envelope.len() - ciphertext.len()))
    }
}

/// Encrypts or decrypts `content` in place, and adds or removes the tag. Returns false if the cipher refuses, which in
/// decrypting means that the tag is wrong.
fn run_cipher(key: &[u8], header: &Header, content: &mut Vec<u8>, direction: Direction) -> Result<bool, Stop> {
    match key.len() {
        16 => Ok(run::<AesGcm<aes::Aes128, U12>>(key, header, content, direction)),
        24 => Ok(run::<AesGcm<aes::Aes192, U12>>(key, header, content, direction)),
        32 => Ok(run::<AesGcm<aes::Aes256, U12>>(key, header, content, direction)),
        length => fail!("the key has {length} bytes; give 16, 24 or 32, as `openssl rand -hex 32` makes them"),
    }
}

fn run<C: KeyInit + AeadInOut<NonceSize = U12>>(
    key: &[u8],
    header: &Header,
    content: &mut Vec<u8>,
    direction: Direction,
) -> bool {
    let Ok(cipher) = C::new_from_slice(key) else {
        return false;
    };

    let nonce = &header.nonce.into();
    let result = match direction {
        Direction::Encrypt => cipher.encrypt_in_place(nonce, &header.associated_data, content),
        Direction::Decrypt => cipher.decrypt_in_place(nonce, &header.associated_data, content),
    };
    result.is_ok()
}

/// Encrypt a file of up to 1 GiB by AES-GCM. Returns `{plaintext_bytes, ciphertext_bytes}`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Encrypt {
    source: PathBuf,
    target: PathBuf,
    /// 16, 24 or 32 bytes: `hex:…`, `base64:…`, a list of numbers, or text of that length.
    #[schemars(extend("x-secret" = true))]
    key: Bytes,
    /// It is stored in the clear, and cannot be changed unnoticed.
    associated_data: Option<Bytes>,
}

fn encrypt(args: Encrypt, call: &Call, _: &State) -> Result<Value, Stop> {
    let disk = call.disk()?;
    let associated_data = match args.associated_data {
        Some(data) => data.decode()?,
        None => Vec::new(),
    };
    let mut nonce = [0; 12];
    SystemRandom::new()
        .fill(&mut nonce)
        .map_err(|_| Stop::because("the system gives no random numbers"))?;

    let mut content = disk.read(&args.source, MAX_FILE_BYTES)?;
    let length = content.len();
    let header = Header { nonce, associated_data };
    let header_bytes = header.to_bytes()?;
    content.reserve_exact(header_bytes.len() + TAG_BYTES);
    if !run_cipher(&args.key.decode_key()?, &header, &mut content, Direction::Encrypt)? {
        fail!("the file cannot be encrypted; use a smaller one");
    }

    content.splice(..0, header_bytes);
    disk.save_from(&args.source, &args.target, &content)?;
    Ok(json!({"plaintext_bytes": length, "ciphertext_bytes": content.len()}))
}

/// Decrypt what FA_encrypt_file has made. Nothing is written unless it is whole and the key is right. Returns
/// `{ciphertext_bytes, plaintext_bytes}`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Decrypt {
    source: PathBuf,
    target: PathBuf,
    #[schemars(extend("x-secret" = true))]
    key: Bytes,
}

fn decrypt(args: Decrypt, call: &Call, _: &State) -> Result<Value, Stop> {
    let disk = call.disk()?;
    let path = args.source.display();
    let mut content = disk.read(&args.source, MAX_FILE_BYTES + (16 << 20))?;
    let Some((header, start)) = Header::parse(&content) else {
        fail!("{path} is not as FA_encrypt_file makes files; check the path")
    };

    let length = content.len();
    content.drain(..start);
    if !run_cipher(&args.key.decode_key()?, &header, &mut content, Direction::Decrypt)? {
        fail!("the key is wrong, or {path} has been changed; check both");
    }

    disk.save_from(&args.source, &args.target, &content)?;
    Ok(json!({"ciphertext_bytes": length, "plaintext_bytes": content.len()}))
}
