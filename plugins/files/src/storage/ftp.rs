//! FTP through OpenDAL, which neither tells where a login starts nor writes an empty file. Its own client does those.

use std::io::{Read, Write};
use std::sync::Arc;

use farhand_actions::Stop;
use farhand_pack::types::{Seconds, Text, yes};
use farhand_pack::{Call, fail};
use rustls_platform_verifier::ConfigVerifierExt;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;
use suppaftp::tokio::{AsyncRustlsConnector, AsyncRustlsFtpStream};

use super::dal::{Dal, web_client};
use super::{PATIENCE, Remote, address, login_failure, next_piece, parents, plain};
use crate::{NETWORK, Pack, State};

pub fn register(pack: &mut Pack) {
    pack.add("FA_ftp_later_init", NETWORK, log_in);
}

/// Log in to an FTP server. Unless `tls` is set, anyone on the way can read the password.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Login {
    host: String,
    /// `anonymous` if it is not given.
    username: Option<Text>,
    #[serde(default)]
    password: Text,
    /// 21 if it is not given.
    port: Option<u16>,
    #[serde(default)]
    tls: bool,
    #[serde(default = "Seconds::millis::<30_000>")]
    timeout: Seconds,
    /// Only this mode is spoken.
    #[serde(default = "yes")]
    passive: bool,
}

impl Login {
    fn address(&self) -> String {
        address(&self.host, self.port.unwrap_or(21))
    }

    fn user(&self) -> &str {
        self.username.as_ref().map_or("anonymous", |it| &it.0)
    }

    async fn connect(&self) -> Result<AsyncRustlsFtpStream, Stop> {
        let mut stream = AsyncRustlsFtpStream::connect(self.address()).await?;
        if self.tls {
            let connector = tokio_rustls::TlsConnector::from(Arc::new(rustls::ClientConfig::with_platform_verifier()?));
            stream = stream.into_secure(AsyncRustlsConnector::from(connector), &self.host).await?;
        }
        stream.login(plain(self.user())?, plain(&self.password.0)?).await?;
        Ok(stream)
    }
}

struct Server {
    dal: Dal,
    login: Login,
}

fn log_in(login: Login, call: &Call, state: &State) -> Result<Value, Stop> {
    if !login.passive {
        fail!("active FTP is not spoken; leave `passive` out");
    }
    let find_home = async { Ok(login.connect().await?.pwd().await?) };
    let home = call.wait_for("it", login.timeout.0, find_home).map_err(login_failure(&login.address()))?;
    let endpoint = format!("ftp{}://{}", if login.tls { "s" } else { "" }, login.address());
    let service = opendal::services::Ftp::default().endpoint(&endpoint).user(login.user()).password(&login.password.0);
    state.logins.add_server("ftp", Server { dal: Dal::new(service, &web_client()?, Some(home))?, login })
}

impl Remote for Server {
    fn put(&self, call: &Call, path: &str, source: &mut dyn Read) -> Result<(), Stop> {
        let start = next_piece(source, 1)?;
        if !start.is_empty() {
            return self.dal.put(call, path, &mut start.chain(source));
        }
        parents(path).last().into_iter().try_for_each(|folder| self.dal.create_folder(call, folder))?;
        call.wait_for("the server", PATIENCE, async {
            Ok(self.login.connect().await?.put_file(path, &mut &start[..]).await.map(drop)?)
        })
    }

    fn get(&self, call: &Call, path: &str, target: &mut dyn Write) -> Result<(), Stop> {
        self.dal.get(call, path, target)
    }

    fn delete(&self, call: &Call, path: &str) -> Result<(), Stop> {
        self.dal.delete(call, path)
    }

    fn list(&self, call: &Call, path: &str) -> Result<Vec<String>, Stop> {
        self.dal.list(call, path)
    }
}
