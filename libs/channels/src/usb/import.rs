//! The end that imports a device: a USB/IP server to which this machine's own kernel connects.

use std::collections::HashMap;
use std::io;
use std::net::Ipv4Addr;
use std::time::Duration;

use farhand_protocol::Pipe;
use farhand_protocol::message::{Usb, UsbDevice, UsbStatus};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Mutex;

use super::usbip::{self, Command};
use super::{USBIP_PORT, recv};
use crate::Error;

const REQUEST_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_PENDING: usize = 4096;

/// Listens on loopback, at `port` if one is given. Otherwise it uses USB/IP's own port, or any port if that is taken.
pub async fn listen(port: Option<u16>) -> Result<TcpListener, Error> {
    let bind = |port| TcpListener::bind((Ipv4Addr::LOCALHOST, port));
    let bound = match bind(port.unwrap_or(USBIP_PORT)).await {
        Err(_) if port.is_none() => bind(0).await,
        bound => bound,
    };
    bound.map_err(|cause| Error::Here(format!("cannot listen for USB/IP ({cause}); choose another port")))
}

/// Offers the device that the other end has lent, until the pipe closes. It can be attached any number of times.
pub async fn offer(
    pipe: &Pipe<Usb>,
    device: &UsbDevice,
    listener: &TcpListener,
    on_ready: impl FnOnce(),
) -> Result<(), Error> {
    pipe.send(&Usb::Offered(listener.local_addr().map_err(Error::here)?.port()))
        .await?;
    if recv(pipe).await? != Usb::Ready {
        return Err(pipe.unexpected().into());
    }

    on_ready();

    let mut last_id = 0;
    loop {
        let discard_late = async {
            loop {
                recv(pipe).await?;
            }
        };
        let mut tcp = tokio::select! {
            tcp = next_import(listener, device, false) => tcp,
            result = discard_late => return result,
        };
        let (reader, writer) = tcp.split();
        let kernel = Mutex::new(KernelConnection {
            writer,
            pending: HashMap::new(),
        });
        tokio::select! {
            _ = forward_commands(pipe, reader, &kernel, &mut last_id) => {}
            _ = next_import(listener, device, true) => {}
            result = forward_completions(pipe, &kernel) => result?,
        }

        for id in kernel.into_inner().pending.into_keys() {
            let _ = pipe.send(&Usb::Cancel(id)).await;
        }
    }
}

/// Answers USB/IP clients until one has imported the device.
async fn next_import(listener: &TcpListener, device: &UsbDevice, is_busy: bool) -> TcpStream {
    loop {
        let Ok((mut tcp, _)) = listener.accept().await else {
            tokio::time::sleep(REQUEST_TIMEOUT / 10).await;
            continue;
        };
        if let Ok(Ok(true)) = tokio::time::timeout(REQUEST_TIMEOUT, answer_request(&mut tcp, device, is_busy)).await {
            return tcp;
        }
    }
}

/// Answers one list or import request. Returns whether the client has imported the device.
async fn answer_request(tcp: &mut TcpStream, device: &UsbDevice, is_busy: bool) -> io::Result<bool> {
    tcp.set_nodelay(true)?;

    let _version = tcp.read_u16().await?;
    let request = tcp.read_u16().await?;
    let _status = tcp.read_u32().await?;
    if request != usbip::IMPORT {
        let reply = if request == usbip::LIST {
            usbip::listed(device)
        } else {
            Vec::new()
        };
        return tcp.write_all(&reply).await.map(|()| false);
    }

    let mut bus_id = [0; 32];
    tcp.read_exact(&mut bus_id).await?;

    let is_this_device = bus_id.starts_with(&usbip::padded(&device.place, device.place.len() + 1));
    let reply = if !is_this_device {
        usbip::reply(request, usbip::NO_SUCH_DEVICE)
    } else if is_busy {
        usbip::reply(request, usbip::BUSY)
    } else {
        usbip::imported(device)
    };
    tcp.write_all(&reply).await?;
    Ok(is_this_device && !is_busy)
}

/// Both fields are under one lock, so that no transfer is completed after it has been reported as unlinked.
struct KernelConnection<'a> {
    writer: WriteHalf<'a>,
    pending: HashMap<u64, Pending>,
}

struct Pending {
    sequence: u32,
    is_in: bool,
    length: u32,
}

/// Sends the kernel's commands to the other end. Returns when the kernel has detached the device.
async fn forward_commands(
    pipe: &Pipe<Usb>,
    mut reader: ReadHalf<'_>,
    kernel: &Mutex<KernelConnection<'_>>,
    last_id: &mut u64,
) -> io::Result<()> {
    loop {
        let mut header = [0; 48];
        reader.read_exact(&mut header).await?;

        let message = match usbip::command(&header).ok_or(io::ErrorKind::InvalidData)? {
            (sequence, Command::Submit { mut transfer, packets }) => {
                transfer.data = vec![0; if transfer.is_in() { 0 } else { transfer.length as usize }];
                reader.read_exact(&mut transfer.data).await?;
                reader.read_exact(&mut vec![0; 16 * packets as usize]).await?;

                let mut kernel = kernel.lock().await;
                if packets > 0 || kernel.pending.len() >= MAX_PENDING {
                    kernel
                        .writer
                        .write_all(&usbip::completed(sequence, UsbStatus::Fault, 0, &[]))
                        .await?;
                    continue;
                }

                *last_id += 1;
                kernel.pending.insert(
                    *last_id,
                    Pending {
                        sequence,
                        is_in: transfer.is_in(),
                        length: transfer.length,
                    },
                );

                Usb::Submit { id: *last_id, transfer }
            }
            (sequence, Command::Unlink { target }) => {
                let mut kernel = kernel.lock().await;
                let id = kernel
                    .pending
                    .extract_if(|_, pending| pending.sequence == target)
                    .next()
                    .map(|(id, _)| id);
                kernel
                    .writer
                    .write_all(&usbip::unlinked(sequence, id.is_some()))
                    .await?;

                let Some(id) = id else { continue };
                Usb::Cancel(id)
            }
        };

        pipe.send(&message).await.map_err(io::Error::other)?;
    }
}

/// Writes completed transfers to the kernel, never with more data than it asked for. Returns `Ok` if it disconnects.
async fn forward_completions(pipe: &Pipe<Usb>, kernel: &Mutex<KernelConnection<'_>>) -> Result<(), Error> {
    loop {
        let Usb::Complete {
            id,
            status,
            length,
            data,
        } = recv(pipe).await?
        else {
            return Err(pipe.unexpected().into());
        };

        let mut kernel = kernel.lock().await;
        let Some(request) = kernel.pending.remove(&id) else {
            continue;
        };

        let expected_bytes = if request.is_in { length as usize } else { 0 };
        if length > request.length || data.len() != expected_bytes {
            return Err(pipe.unexpected().into());
        }

        let reply = usbip::completed(request.sequence, status, length, &data);
        if kernel.writer.write_all(&reply).await.is_err() {
            return Ok(());
        }
    }
}
