//! Implements [`Remote`] for FTP, with or without TLS. A transfer counts only once the server has confirmed it, and
//! its size is right.

use std::fs::File;
use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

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

use super::atomic_upload::{Access, AtomicUpload, ExistingEntry};
use super::{
    MAX_LISTED, MAX_LISTING_BYTES, Remote, TRANSFER_TIMEOUT, address, chunks, listing_too_long, login_failure,
    parent_folders, upload_timeout, without_control_chars,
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
        self.username.as_ref().map_or("anonymous", |name| &name.0)
    }

    async fn connect(&self) -> Result<Control, Stop> {
        let mut stream = Control::connect(self.address()).await?;
        if self.tls {
            let connector = tokio_rustls::TlsConnector::from(Arc::new(rustls::ClientConfig::with_platform_verifier()?));
            stream = stream
                .into_secure(AsyncRustlsConnector::from(connector), &self.host)
                .await?;
        }

        stream
            .login(
                without_control_chars(self.user())?,
                without_control_chars(&self.password.0)?,
            )
            .await?;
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
    login: Arc<Login>,
    is_lost: AtomicBool,
    /// The control connection, while no call uses it.
    idle: Mutex<Option<Control>>,
}

fn log_in(login: Login, call: &Call, state: &State) -> Result<Value, Stop> {
    if !login.passive {
        fail!("active FTP is not spoken; leave `passive` out");
    }

    state.logins.add_server("ftp", Server::connect(login.into(), call)?)
}

impl Server {
    fn connect(login: Arc<Login>, call: &Call) -> Result<Self, Stop> {
        let connected = call.wait_for("it", login.timeout.0, login.connect());
        Ok(Self {
            idle: Mutex::new(Some(connected.map_err(login_failure(&login.address()))?)),
            is_lost: false.into(),
            login,
        })
    }

    fn request<T>(&self, call: &Call, command: impl Future<Output = FtpResult<T>>) -> Result<T, Stop> {
        call.wait_for("the server", self.login.timeout.0, async { Ok(command.await?) })
    }

    /// Runs `work` on a control connection. One is reused only if its last work succeeded, and the server has not
    /// closed it since.
    fn with_connection<T>(&self, call: &Call, work: impl FnOnce(&mut Control) -> Result<T, Stop>) -> Result<T, Stop> {
        let mut idle = lock(&self.idle).take();
        if let Some(control) = &mut idle
            && self.request(call, control.noop()).is_err()
        {
            idle = None;
        }
        let mut control = match idle {
            Some(control) => control,
            None => call
                .wait_for("the server", self.login.timeout.0, self.login.connect())
                .inspect_err(|_| self.is_lost.store(true, Ordering::Relaxed))?,
        };

        let outcome = work(&mut control);
        if outcome.is_ok() {
            *lock(&self.idle) = Some(control);
        } else if call.wait(async { Ok(is_closed(&control).await) })? {
            self.is_lost.store(true, Ordering::Relaxed);
        }
        outcome
    }
}

/// Looks at the socket, because a server that has refused a transfer may not answer a command.
async fn is_closed(control: &Control) -> bool {
    let socket = control.get_ref().await;
    let peeked = tokio::time::timeout(Duration::from_millis(100), socket.peek(&mut [0])).await;
    matches!(peeked, Ok(Ok(0) | Err(_)))
}

/// Reads a data connection to its end, and then the server's final reply. Returns how many bytes were received.
fn drain(
    call: &Call,
    mut data: TransferStream<AsyncRustlsStream>,
    mut on_chunk: impl FnMut(&[u8]) -> Result<(), Stop>,
) -> Result<usize, Stop> {
    let mut chunk = vec![0; 256 << 10];
    let mut total = 0;

    // Many servers end TLS without `close_notify`, or reset the connection, so an error here counts as the end. The
    // final reply and the file's size show whether the transfer is complete.
    while let Ok(length @ 1..) = call.wait_for("the server", TRANSFER_TIMEOUT, async {
        Ok(data.read(&mut chunk).await)
    })? {
        on_chunk(&chunk[..length])?;
        total += length;
    }

    call.wait_for("the server", TRANSFER_TIMEOUT, async { Ok(data.finish().await?) })
        .map(|()| total)
}

impl Remote for Server {
    fn has_lost_connection(&self, _: &Call) -> bool {
        self.is_lost.load(Ordering::Relaxed)
    }

    fn reconnect(&self, call: &Call) -> Result<Arc<dyn Remote>, Stop> {
        Ok(Arc::new(Self::connect(self.login.clone(), call)?))
    }

    fn put(&self, call: &Call, path: &str, source: &mut File) -> Result<(), Stop> {
        self.with_connection(call, |control| {
            let mut data = self.request(call, async {
                match control.put_with_stream(path).await {
                    Err(FtpError::UnexpectedResponse(_)) => {}
                    other => return other,
                }

                for folder in parent_folders(path) {
                    // The folder may exist already. Any other problem makes the upload itself fail.
                    let _ = control.mkdir(folder).await;
                }

                control.put_with_stream(path).await
            })?;

            let mut sent = 0;
            for chunk in chunks(source) {
                let chunk = chunk?;
                call.wait_for("the server", upload_timeout(chunk.len()), async {
                    Ok(data.write_all(&chunk).await?)
                })?;
                sent += chunk.len();
            }

            call.wait_for("the server", TRANSFER_TIMEOUT, async { Ok(data.shutdown().await?) })?;

            // To close with TLS's session tickets unread would reset the connection, and lose the file's end.
            drain(call, data, |_| Ok(()))?;
            match self.request(call, async { Ok(control.size(path).await) })? {
                Ok(stored) if stored != sent => fail!("the server has {stored} of its {sent} bytes"),
                _ => Ok(()),
            }
        })
    }

    fn atomic_upload(&self) -> Option<&dyn AtomicUpload> {
        if self.login.in_place { None } else { Some(self) }
    }

    fn get(&self, call: &Call, path: &str, target: &mut dyn Write) -> Result<(), Stop> {
        self.with_connection(call, |control| {
            let size = self.request(call, async { Ok(control.size(path).await) })?;
            let data = self.request(call, control.retr_as_stream(path))?;
            let received = drain(call, data, |chunk| Ok(target.write_all(chunk)?))?;
            match size {
                Ok(size) if received < size => fail!("only {received} of its {size} bytes came"),
                _ => Ok(()),
            }
        })
    }

    fn delete(&self, call: &Call, path: &str) -> Result<(), Stop> {
        self.with_connection(call, |control| {
            self.request(call, async {
                let Err(file_error) = control.rm(path).await else {
                    return Ok(());
                };

                // Only a folder has no size.
                let is_file = control.size(path).await.is_ok();
                if is_file {
                    Err(file_error)
                } else {
                    control.rmdir(path).await
                }
            })
        })
    }

    fn list(&self, call: &Call, path: &str) -> Result<Vec<String>, Stop> {
        self.with_connection(call, |control| {
            // Given a path, some servers list nothing where there is no folder, and others take it for a pattern.
            let original_folder = self.request(call, control.pwd())?;
            self.request(call, control.cwd(if path.is_empty() { "." } else { path }))?;

            let start = [Status::AboutToSend, Status::AlreadyOpen];
            let (_, data) = self.request(call, control.custom_data_command("NLST", &start))?;
            let mut names = Vec::new();
            drain(call, data, |chunk| {
                names.extend(chunk);
                if names.len() > MAX_LISTING_BYTES {
                    Err(listing_too_long())
                } else {
                    Ok(())
                }
            })?;

            self.request(call, control.cwd(original_folder))?;

            let names = String::from_utf8_lossy(&names);
            Ok(names
                .lines()
                .filter(|name| !name.is_empty())
                .take(2 * MAX_LISTED)
                .map(str::to_owned)
                .collect())
        })
    }
}

impl AtomicUpload for Server {
    fn inspect(&self, call: &Call, path: &str) -> Result<ExistingEntry, Stop> {
        self.with_connection(call, |control| {
            self.request(call, async {
                match control.size(path).await {
                    Ok(_) => {}
                    // A folder has no size either, but no file can be renamed or written onto it.
                    Err(error) if is_unavailable(&error) => return Ok(ExistingEntry::Nothing),
                    Err(FtpError::UnexpectedResponse(_)) => return Ok(ExistingEntry::Unknown),
                    Err(error) => return Err(error),
                }

                // Some servers answer with 211. If the crate expects that, it reads only the first line.
                let listing = match control.custom_command(format!("STAT {path}"), &[Status::File]).await {
                    Ok(listing) | Err(FtpError::UnexpectedResponse(listing)) => listing,
                    Err(error) => return Err(error),
                };
                let mode = listed_mode(&String::from_utf8_lossy(&listing.body));
                Ok(ExistingEntry::File(Access {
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
        self.with_connection(call, |control| {
            self.request(call, async {
                Ok(control.site(format!("CHMOD {mode:03o} {path}")).await)
            })
        })
        .map(drop)
    }

    fn rename(&self, call: &Call, from: &str, to: &str) -> Result<(), Stop> {
        self.with_connection(call, |control| self.request(call, control.rename(from, to)))
    }

    fn remove_file(&self, call: &Call, path: &str) -> Result<(), Stop> {
        self.with_connection(call, |control| {
            self.request(call, async {
                let Err(refusal) = control.rm(path).await else {
                    return Ok(());
                };

                if control.size(path).await.is_err_and(|error| is_unavailable(&error)) {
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

/// Reads a file's mode from a listing like that of `ls -l`. Returns `None` unless that has exactly one file.
fn listed_mode(listing: &str) -> Option<u32> {
    let pattern = Regex::new(r"(?m)^(?:\d{3}-)? *-([-rwxsStT]{9})").expect("the pattern is valid");
    let files: Vec<_> = pattern.captures_iter(listing).collect();
    let [file] = &files[..] else { return None };

    let mut mode = 0;
    for letter in file[1].chars() {
        mode = mode << 1 | u32::from(letter.is_ascii_lowercase());
    }
    Some(mode)
}
