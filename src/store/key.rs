//! The key file, which seals the passwords that digest schemes need in the clear.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use base64::prelude::{BASE64_STANDARD, Engine};
use ring::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};

use ring::hmac;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::StoreError;

pub struct Key {
    path: PathBuf,
    cipher: LessSafeKey,
    root: hmac::Key,
}

impl Key {
    /// Reads the file. It is created only while nothing is sealed, so a lost key is noticed and not replaced.
    pub fn load(path: &Path, may_create: bool) -> Result<Self, StoreError> {
        let unusable = |why| StoreError::Key(path.to_owned(), why);
        let text = match fs::read_to_string(path) {
            Err(error) if error.kind() == ErrorKind::NotFound && may_create => create(path),
            Err(error) if error.kind() == ErrorKind::NotFound => {
                return Err(unusable(
                    "is missing, but the database holds passwords sealed with it; restore it",
                ));
            }
            other => other,
        };
        let text = text.map_err(|error| StoreError::File(path.to_owned(), error))?;
        let bytes = hex::decode(text.trim()).unwrap_or_default();
        let key = UnboundKey::new(&CHACHA20_POLY1305, &bytes)
            .map_err(|_| unusable("must hold 64 hexadecimal digits"))?;
        Ok(Self {
            path: path.to_owned(),
            cipher: LessSafeKey::new(key),
            root: hmac::Key::new(hmac::HMAC_SHA256, &bytes),
        })
    }

    pub fn derive(&self, purpose: &str) -> [u8; 32] {
        let mut derived = [0; 32];
        derived.copy_from_slice(hmac::sign(&self.root, purpose.as_bytes()).as_ref());
        derived
    }

    /// `owner` is bound to the result, so a sealed value cannot be moved to another row.
    pub fn seal_json(&self, owner: &str, value: &impl Serialize) -> Result<String, StoreError> {
        let nonce: [u8; NONCE_LEN] = rand::random();
        let mut bytes = super::sql::json(value).into_bytes();
        let sealed = self.cipher.seal_in_place_append_tag(
            Nonce::assume_unique_for_key(nonce),
            Aad::from(owner),
            &mut bytes,
        );
        sealed.map_err(|_| StoreError::Key(self.path.clone(), "cannot seal so long a value"))?;
        Ok(BASE64_STANDARD.encode([&nonce[..], &bytes].concat()))
    }

    pub fn open_json<T: DeserializeOwned>(
        &self,
        owner: &str,
        sealed: &str,
    ) -> Result<T, StoreError> {
        let open = || {
            let mut bytes = BASE64_STANDARD.decode(sealed).ok()?;
            let (nonce, rest) = bytes.split_first_chunk_mut()?;
            let plain = self
                .cipher
                .open_in_place(Nonce::assume_unique_for_key(*nonce), Aad::from(owner), rest)
                .ok()?;
            serde_json::from_slice(plain).ok()
        };
        open().ok_or_else(|| {
            StoreError::Key(
                self.path.clone(),
                "is not the one that sealed this database's passwords",
            )
        })
    }
}

/// The file appears whole or not at all, and is on disk before anything is sealed with it.
fn create(path: &Path) -> std::io::Result<String> {
    let folder = path
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty())
        .unwrap_or(Path::new("."));
    fs::create_dir_all(folder)?;
    let text = format!("{}\n", hex::encode(rand::random::<[u8; 32]>()));
    let mut file = tempfile::Builder::new()
        .permissions(fs::Permissions::from_mode(0o600))
        .tempfile_in(folder)?;
    file.write_all(text.as_bytes())?;
    file.persist_noclobber(path)?.sync_all()?;
    File::open(folder)?.sync_all()?;
    Ok(text)
}
