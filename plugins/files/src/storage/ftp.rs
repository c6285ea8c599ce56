//! FTP, with or without TLS. A transfer counts only once the server has confirmed it, and its size is right.

use std::fs::File;
use std::io::{Read, Write};
use std::sync::{Arc, Mutex};

use farhand_actions::Stop;
use farhand_pack::types::{Seconds, Text, default_true};
use farhand_pack::{Call, fail, lock};
use regex::Regex;
use rustls_platform_verifier::ConfigVerifierExt;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;
use suppaftp::tokio::{AsyncRustlsConnector, AsyncRustlsFtpStream as Control, AsyncRustlsStream, TransferStream};
use suppaftp::types::FileType;
use suppaftp::{FtpError, FtpResult, Mode, Status};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::atomic_upload::{Access, Occupant, Renaming};
use super::{
    MAX_LISTED, MAX_LISTING_BYTES, PATIENCE, Remote, address, login_failure, parents, pieces, plain, too_long,
};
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
    #[serde(default = "default_true")]
    passive: bool,
    /// Upload straight to a file's name, for a server that allows no renaming. A failure then leaves part of the file.
    #[serde(default)]
    in_place: bool,
}

impl Login {
    fn address(&self) -> String {
        address(&self.host, self.port.unwrap_or(21))
    }

    fn user(&self) -> &str {
        self.username.as_ref().map_or("anonymous", |it| &it.0)
    }

    async fn connect(&self) -> Result<Control, Stop> {
        let mut stream = Control::connect(self.address()).await?;
        if self.tls {
            let connector = tokio_rustls::TlsConnector::from(Arc::new(rustls::ClientConfig::with_platform_verifier()?));
            stream = stream
                .into_secure(AsyncRustlsConnector::from(connector), &self.host)
                .await?;
        }

        stream.login(plain(self.user())?, plain(&self.password.0)?).await?;
        stream.transfer_type(FileType::Binary).await?;

        // A server behind NAT names an address that only it can reach.
        stream.set_passive_nat_workaround(true);
        if stream.get_ref().await.peer_addr()?.is_ipv6() {
            stream.set_mode(Mode::ExtendedPassive);
        }
        Ok(stream)
    }
}

struct Server {
    login: Login,
    idle: Mutex<Option<Control>>,
}

fn log_in(login: Login, call: &Call, state: &State) -> Result<Value, Stop> {
    if !login.passive {
        fail!("active FTP is not spoken; leave `passive` out");
    }

    let control = call
        .wait_for("it", login.timeout.0, login.connect())
        .map_err(login_failure(&login.address()))?;
    state.logins.add_server(
        "ftp",
        Server {
            login,
            idle: Mutex::new(Some(control)),
        },
    )
}

impl Server {
    fn ask<T>(&self, call: &Call, question: impl Future<Output = FtpResult<T>>) -> Result<T, Stop> {
        call.wait_for("the server", self.login.timeout.0, async { Ok(question.await?) })
    }

    /// A connection is used again only if its work went well, and the server has not hung up since.
    fn with<T>(&self, call: &Call, work: impl FnOnce(&mut Control) -> Result<T, Stop>) -> Result<T, Stop> {
        let idle = lock(&self.idle)
            .take()
            .and_then(|mut it| self.ask(call, it.noop()).is_ok().then_some(it));
        let connect = || call.wait_for("the server", self.login.timeout.0, self.login.connect());
        let mut control = idle.map_or_else(connect, Ok)?;
        let outcome = work(&mut control)?;
        *lock(&self.idle) = Some(control);
        Ok(outcome)
    }
}

/// Reads a data connection to its end and hears the server's verdict. Returns how many bytes came.
fn finish(
    call: &Call,
    mut data: TransferStream<AsyncRustlsStream>,
    mut take: impl FnMut(&[u8]) -> Result<(), Stop>,
) -> Result<usize, Stop> {
    let mut piece = vec![0; 256 << 10];
    let mut total = 0;

    // Many servers end TLS without a word, or reset. The verdict and the file's size tell whether all has passed.
    while let Ok(length @ 1..) = call.wait_for("the server", PATIENCE, async { Ok(data.read(&mut piece).await) })? {
        take(&piece[..length])?;
        total += length;
    }

    call.wait_for("the server", PATIENCE, async { Ok(data.finish().await?) })
        .map(|()| total)
}

impl Remote for Server {
    fn put(&self, call: &Call, path: &str, source: &mut dyn Read) -> Result<(), Stop> {
        self.with(call, |control| {
            let mut data = self.ask(call, async {
                match control.put_with_stream(path).await {
                    Err(FtpError::UnexpectedResponse(_)) => {}
                    other => return other,
                }

                for folder in parents(path) {
                    // Some are there already, and what else is wrong shows next.
                    let _ = control.mkdir(folder).await;
                }

                control.put_with_stream(path).await
            })?;

            let mut sent = 0;
            for piece in pieces(source) {
                let piece = piece?;
                call.wait_for("the server", PATIENCE, async { Ok(data.write_all(&piece).await?) })?;
                sent += piece.len();
            }

            call.wait_for("the server", PATIENCE, async { Ok(data.shutdown().await?) })?;

            // To close with TLS's session tickets unread would reset the connection, and lose the file's end.
            finish(call, data, |_| Ok(()))?;
            match self.ask(call, async { Ok(control.size(path).await) })? {
                Ok(stored) if stored != sent => fail!("the server has {stored} of its {sent} bytes"),
                _ => Ok(()),
            }
        })
    }

    fn renaming(&self) -> Option<&dyn Renaming> {
        if self.login.in_place { None } else { Some(self) }
    }

    fn get(&self, call: &Call, path: &str, target: &mut dyn Write) -> Result<(), Stop> {
        self.with(call, |control| {
            let size = self.ask(call, async { Ok(control.size(path).await) })?;
            let data = self.ask(call, control.retr_as_stream(path))?;
            let came = finish(call, data, |piece| Ok(target.write_all(piece)?))?;
            match size {
                Ok(size) if came < size => fail!("only {came} of its {size} bytes came"),
                _ => Ok(()),
            }
        })
    }

    fn delete(&self, call: &Call, path: &str) -> Result<(), Stop> {
        self.with(call, |control| {
            self.ask(call, async {
                let Err(as_file) = control.rm(path).await else {
                    return Ok(());
                };

                // Only a folder has no size.
                let is_file = control.size(path).await.is_ok();
                if is_file {
                    Err(as_file)
                } else {
                    control.rmdir(path).await
                }
            })
        })
    }

    fn list(&self, call: &Call, path: &str) -> Result<Vec<String>, Stop> {
        self.with(call, |control| {
            // Given a path, some servers list nothing where there is no folder, and others take it for a pattern.
            let home = self.ask(call, control.pwd())?;
            self.ask(call, control.cwd(if path.is_empty() { "." } else { path }))?;

            let start = [Status::AboutToSend, Status::AlreadyOpen];
            let (_, data) = self.ask(call, control.custom_data_command("NLST", &start))?;
            let mut names = Vec::new();
            finish(call, data, |piece| {
                names.extend(piece);
                if names.len() > MAX_LISTING_BYTES {
                    Err(too_long())
                } else {
                    Ok(())
                }
            })?;

            self.ask(call, control.cwd(home))?;

            let names = String::from_utf8_lossy(&names);
            Ok(names
                .lines()
                .filter(|it| !it.is_empty())
                .take(2 * MAX_LISTED)
                .map(str::to_owned)
                .collect())
        })
    }
}

impl Renaming for Server {
    fn inspect(&self, call: &Call, path: &str) -> Result<Occupant, Stop> {
        self.with(call, |control| {
            self.ask(call, async {
                match control.size(path).await {
                    Ok(_) => {}
                    // A folder has no size either, but no file can be renamed or written onto it.
                    Err(error) if is_unavailable(&error) => return Ok(Occupant::Nothing),
                    Err(FtpError::UnexpectedResponse(_)) => return Ok(Occupant::Unknown),
                    Err(error) => return Err(error),
                }

                // Some servers answer with 211. If the crate expects that, it reads only the first line.
                let listing = match control.custom_command(format!("STAT {path}"), &[Status::File]).await {
                    Ok(listing) | Err(FtpError::UnexpectedResponse(listing)) => listing,
                    Err(error) => return Err(error),
                };
                let mode = listed_mode(&String::from_utf8_lossy(&listing.body));
                Ok(Occupant::File(Access {
                    mode,
                    ..Access::default()
                }))
            })
        })
    }

    fn put_with_access(&self, call: &Call, path: &str, source: &mut File, access: Access) -> Result<(), Stop> {
        self.put(call, path, source)?;

        let Some(mode) = access.mode else { return Ok(()) };

        // Not every server has modes to set.
        self.with(call, |control| {
            self.ask(call, async {
                Ok(control.site(format!("CHMOD {mode:03o} {path}")).await)
            })
        })
        .map(drop)
    }

    fn rename(&self, call: &Call, from: &str, to: &str) -> Result<(), Stop> {
        self.with(call, |control| self.ask(call, control.rename(from, to)))
    }

    fn remove_file(&self, call: &Call, path: &str) -> Result<(), Stop> {
        self.with(call, |control| {
            self.ask(call, async {
                let Err(refusal) = control.rm(path).await else {
                    return Ok(());
                };

                if control.size(path).await.is_err_and(|it| is_unavailable(&it)) {
                    Ok(())
                } else {
                    Err(refusal)
                }
            })
        })
    }
}

fn is_unavailable(error: &FtpError) -> bool {
    matches!(error, FtpError::UnexpectedResponse(response) if response.status == Status::FileUnavailable)
}

/// The mode of the file in a listing like that of `ls -l`, unless there are several.
fn listed_mode(listing: &str) -> Option<u32> {
    let pattern = Regex::new(r"(?m)^(?:\d{3}-)? *-([-rwxsStT]{9})").expect("the pattern is valid");
    let files: Vec<_> = pattern.captures_iter(listing).collect();
    let [file] = &files[..] else { return None };
    Some(
        file[1]
            .chars()
            .fold(0, |mode, letter| mode << 1 | u32::from(letter.is_ascii_lowercase())),
    )
}
