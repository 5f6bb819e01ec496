//! What the operator does besides provisioning: watching, tracing messages, accounting, and keeping the store tidy.

mod access;
mod health;
mod records;
mod upkeep;

use std::sync::Arc;

use crate::store::Store;

pub use self::upkeep::Retention;

pub struct Operations {
    store: Arc<Store>,
}

impl Operations {
    pub fn new(store: Arc<Store>) -> Self {
        Self { store }
    }
}
