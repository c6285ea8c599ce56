//! Released names of methods, kept so that programs that use them still compile.

use std::collections::BTreeMap;
use std::io;

use tokio::io::{AsyncRead, AsyncWrite};

use crate::{ControlSocket, Home, HomeLock, StoreError};

#[allow(missing_docs, reason = "the note names the replacement")]
impl Home {
    #[deprecated(note = "use `Home::lock`")]
    pub fn take_turn(&self) -> Result<HomeLock<'_>, StoreError> {
        self.lock()
    }
}

#[allow(missing_docs, reason = "the note names the replacement")]
impl HomeLock<'_> {
    #[deprecated(note = "use `HomeLock::dry_run`")]
    pub fn rehearse<T>(
        &self,
        files: &BTreeMap<String, String>,
        look: impl FnOnce(&Home) -> T,
    ) -> Result<T, StoreError> {
        self.dry_run(files, look)
    }
}

#[allow(missing_docs, reason = "the note names the replacement")]
impl ControlSocket {
    #[deprecated(note = "use `ControlSocket::connect`")]
    pub async fn knock(home: &Home) -> io::Result<impl AsyncRead + AsyncWrite + Unpin + use<>> {
        Self::connect(home).await
    }
}
