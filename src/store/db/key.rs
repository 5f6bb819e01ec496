//! The key file, and sealing secrets with it.
//!
//! Digest authentication needs the password itself, so passwords cannot be stored as hashes. They
//! are encrypted with a key that is kept outside the database.

use std::fs::{self, File, Permissions};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use base64::prelude::{BASE64_STANDARD, Engine};
use ring::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use ring::hmac;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::parameter::json;
use crate::store::StoreError;

/// The key that encrypts the secrets in the database. It is read from the `secret_key_file`.
pub struct Key {
    path: PathBuf,
    cipher: LessSafeKey,
    derivation_key: hmac::Key,
}

impl Key {
    /// Reads a key file that must exist, because the database has secrets sealed with it.
    pub(in crate::store) fn load(path: &Path) -> Result<Self, StoreError> {
        match fs::read_to_string(path) {
            Ok(text) => Self::parse(path, &text),
            Err(error) if error.kind() == ErrorKind::NotFound => Err(StoreError::Key(
                path.to_owned(),
                "is missing, but the database holds passwords sealed with it; restore it",
            )),
            Err(error) => Err(StoreError::File(path.to_owned(), error)),
        }
    }

    /// Reads the key file, or creates it with a new key.
    ///
    /// Call it only while the database has no secrets, so that a lost key is never replaced
    /// unnoticed.
    pub(in crate::store) fn load_or_create(path: &Path) -> Result<Self, StoreError> {
        let text = match fs::read_to_string(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => create_key_file(path),
            other => other,
        };
        let text = text.map_err(|error| StoreError::File(path.to_owned(), error))?;
        Self::parse(path, &text)
    }

    fn parse(path: &Path, text: &str) -> Result<Self, StoreError> {
        let malformed = || StoreError::Key(path.to_owned(), "must hold 64 hexadecimal digits");
        let bytes = hex::decode(text.trim()).map_err(|_| malformed())?;
        let key = UnboundKey::new(&CHACHA20_POLY1305, &bytes).map_err(|_| malformed())?;
        Ok(Self {
            path: path.to_owned(),
            cipher: LessSafeKey::new(key),
            derivation_key: hmac::Key::new(hmac::HMAC_SHA256, &bytes),
        })
    }

    /// Derives a key that serves only `purpose`.
    pub(in crate::store) fn derive(&self, purpose: &str) -> [u8; 32] {
        let mut derived = [0; 32];
        derived.copy_from_slice(hmac::sign(&self.derivation_key, purpose.as_bytes()).as_ref());
        derived
    }

    /// Encrypts `value` as JSON, and returns the nonce and the ciphertext in base64.
    ///
    /// `owner` names the row. Unsealing needs the same name, so a sealed value is useless if it is
    /// copied to another row.
    pub(in crate::store) fn seal(
        &self,
        owner: &str,
        value: &impl Serialize,
    ) -> Result<String, StoreError> {
        let nonce: [u8; NONCE_LEN] = rand::random();
        let mut bytes = json(value)?.into_bytes();
        self.cipher
            .seal_in_place_append_tag(
                Nonce::assume_unique_for_key(nonce),
                Aad::from(owner),
                &mut bytes,
            )
            .map_err(|_| StoreError::Key(self.path.clone(), "cannot seal so long a value"))?;
        Ok(BASE64_STANDARD.encode([&nonce[..], &bytes].concat()))
    }

    /// Decrypts what [`Self::seal`] returned for the same `owner`.
    pub(in crate::store) fn unseal<T: DeserializeOwned>(
        &self,
        owner: &str,
        sealed: &str,
    ) -> Result<T, StoreError> {
        let wrong_key = || {
            StoreError::Key(
                self.path.clone(),
                "is not the one that sealed this database's passwords",
            )
        };

        let mut bytes = BASE64_STANDARD.decode(sealed).map_err(|_| wrong_key())?;
        let (nonce, ciphertext) = bytes.split_first_chunk_mut().ok_or_else(wrong_key)?;
        let plaintext = self
            .cipher
            .open_in_place(
                Nonce::assume_unique_for_key(*nonce),
                Aad::from(owner),
                ciphertext,
            )
            .map_err(|_| wrong_key())?;

        // serde's message is left out, because it may quote the secret.
        serde_json::from_slice(plaintext)
            .map_err(|_| StoreError::Damaged("a sealed value has an unknown form".to_owned()))
    }
}

/// Writes a new key to `path`, and returns the file's text.
///
/// The file appears whole or not at all, and is on disk before anything is sealed with it.
fn create_key_file(path: &Path) -> std::io::Result<String> {
    let folder = match path.parent() {
        Some(folder) if !folder.as_os_str().is_empty() => folder,
        _ => Path::new("."),
    };
    fs::create_dir_all(folder)?;

    let text = format!("{}\n", hex::encode(rand::random::<[u8; 32]>()));
    let mut file = tempfile::Builder::new()
        .permissions(Permissions::from_mode(0o600))
        .tempfile_in(folder)?;
    file.write_all(text.as_bytes())?;
    file.persist_noclobber(path)?.sync_all()?;
    File::open(folder)?.sync_all()?;
    Ok(text)
}
