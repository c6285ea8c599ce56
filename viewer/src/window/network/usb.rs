//! The window's owner of the USB channel: both ends' devices, and those that are on loan.

use farhand_channels::{Error, usb};
use farhand_protocol::message::{Envelope, Usb, UsbDevice};
use farhand_protocol::{Closed, Connection, Permission, Pipes, Reason};
use tokio::task::{AbortHandle, JoinSet};

use super::board::Board;
use super::errands::complaint;

/// Whose a device is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Side {
    Host,
    Here,
}

#[derive(Default)]
pub struct Shelf {
    /// By [`Side`]; `None` until they are known.
    pub devices: [Option<Result<Vec<UsbDevice>, String>>; 2],
    pub loans: Vec<Loan>,
}

pub struct Loan {
    pub side: Side,
    pub place: String,
    /// The command that attaches it, or why it has ended; `None` while it starts.
    pub state: Option<Result<String, String>>,
    task: AbortHandle,
}

impl Drop for Loan {
    fn drop(&mut self) {
        self.task.abort();
    }
}

pub struct Loans {
    pipes: std::sync::Arc<Pipes<Usb>>,
    board: Board,
    watchers: JoinSet<()>,
}

impl Loans {
    pub fn new(connection: &Connection, board: Board) -> Self {
        Self {
            pipes: Pipes::new(connection).into(),
            board,
            watchers: JoinSet::new(),
        }
    }

    pub fn handle(&self, message: Envelope) -> Result<(), Reason> {
        self.pipes.handle(message).map(drop)
    }

    /// Gives every device back.
    pub fn cut(&mut self) {
        self.watchers = JoinSet::new();
        self.pipes.close_all();
        self.board.change(|state| state.usb = Shelf::default());
    }

    /// The devices are looked at only while the user looks at them.
    pub fn watch(&mut self, is_wanted: bool) {
        if !is_wanted || !self.board.lock().allows(Permission::Usb) {
            self.watchers = JoinSet::new();
        } else if self.watchers.is_empty() {
            let pipe = self.pipes.open();
            let board = self.board.clone();
            self.watchers.spawn(list(board, Side::Host, {
                let pipe = std::sync::Arc::new(pipe);
                move |last| {
                    let pipe = pipe.clone();
                    async move {
                        if last.is_none() {
                            pipe.send(&Usb::Watch).await?;
                        }
                        let Usb::Devices(all) = usb::recv(&pipe).await? else {
                            return Err(pipe.unexpected().into());
                        };
                        Ok(all)
                    }
                }
            }));

            let own = |last: Option<Vec<_>>| async move { usb::next_devices(last.as_deref()).await };
            self.watchers.spawn(list(self.board.clone(), Side::Here, own));
        }
    }

    pub fn start(&self, side: Side, device: UsbDevice) {
        if !self.board.lock().allows(Permission::Usb) {
            return;
        }

        self.stop(side, &device.place);

        let pipe = self.pipes.open();
        let board = self.board.clone();
        let place = device.place.clone();
        let own_place = place.clone();
        let tr = board.tr;
        let tell = move |news| {
            board.change(|state| {
                let loan = state
                    .usb
                    .loans
                    .iter_mut()
                    .find(|loan| loan.side == side && loan.place == own_place);
                loan.map(|loan| loan.state = Some(news))
            });
        };

        let task = tokio::spawn(async move {
            let told = tell.clone();
            let on_ready = move |device: &UsbDevice, port| told(Ok(usb::attach_command(device, port)));
            let ended = match side {
                Side::Here => usb::lend(pipe, device.clone(), move |port| on_ready(&device, port)).await,
                Side::Host => {
                    async { crate::usb::borrow(pipe, &device.place, &usb::listen(None).await?, on_ready).await }.await
                }
            };

            tell(Err(complaint(tr, ended.err().unwrap_or(Closed.into()))));
        });

        self.board.change(|state| {
            state.usb.loans.push(Loan {
                side,
                place,
                state: None,
                task: task.abort_handle(),
            })
        });
    }

    pub fn stop(&self, side: Side, place: &str) {
        self.board
            .change(|state| state.usb.loans.retain(|loan| loan.side != side || loan.place != place));
    }
}

/// Keeps one side of the shelf up to date. `next` waits for other devices than those that it is given.
async fn list<F>(board: Board, side: Side, next: impl Fn(Option<Vec<UsbDevice>>) -> F)
where
    F: Future<Output = Result<Vec<UsbDevice>, Error>>,
{
    let mut last = None;
    loop {
        let now = next(last).await.map_err(|error| complaint(board.tr, error));
        last = now.clone().ok();
        board.change(|state| state.usb.devices[side as usize] = Some(now));
        if last.is_none() {
            return;
        }
    }
}
