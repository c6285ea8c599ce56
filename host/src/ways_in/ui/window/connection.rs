//! The window's end of the line to the host, on a thread of its own; and the host that the window starts.

use std::io::{self, BufRead};
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::Waker;
use std::thread::JoinHandle;
use std::time::Duration;

use farhand_actions::terminal::Failure;
use farhand_desktop::{Door, Home, Interruptions, Program};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::sync::{mpsc, oneshot};

use crate::face::preview::Preview;
use crate::face::scene::{Report, Scene, Wish, send};
use crate::lock;
use crate::settings::{ServeArgs, Settings, save_signal};

const RETRY: Duration = Duration::from_millis(300);
/// How long a closing window waits for its last wishes to be granted.
const PARTING_TIME: Duration = Duration::from_secs(6);

#[derive(Clone, Default)]
pub enum Host {
    #[default]
    Unknown,
    Absent,
    Running(Box<Scene>),
}

#[derive(Default)]
pub struct News {
    pub host: Host,
    /// Until the window takes it.
    pub preview: Option<Preview>,
    pub trouble: Option<String>,
    /// The host that this window has started. It ends with the window, so that it is never left running unseen.
    pub own: Option<Program>,
    pub is_interrupted: bool,
}

#[derive(Clone)]
struct Board {
    news: Arc<Mutex<News>>,
    waker: Waker,
}

impl Board {
    fn change<T>(&self, change: impl FnOnce(&mut News) -> T) -> T {
        let result = change(&mut lock(&self.news));
        self.waker.wake_by_ref();
        result
    }
}

pub struct Line {
    home: Home,
    board: Board,
    wishes: mpsc::UnboundedSender<Wish>,
    closing: oneshot::Sender<()>,
    thread: JoinHandle<()>,
}

impl Line {
    pub fn open(home: Home, waker: Waker) -> io::Result<Self> {
        let board = Board {
            news: Arc::default(),
            waker,
        };
        let runtime = crate::listening::runtime()?;
        let (wishes, mut queue) = mpsc::unbounded_channel();
        let (closing, closed) = oneshot::channel();
        let mut interruptions = (runtime.enter(), Interruptions::catch()).1?;
        let place = home.clone();
        let shown = board.clone();
        let keep_up = async move {
            let follow_all = async {
                while !queue.is_closed() {
                    let _ = follow(&place, &mut queue, &shown).await;
                    shown.change(|news| news.host = Host::Absent);
                    // What was meant for one host is not for the next.
                    let _ = tokio::time::timeout(RETRY, async { while queue.recv().await.is_some() {} }).await;
                }
            };

            tokio::select! {
                () = follow_all => {}
                () = async { drop(closed.await); tokio::time::sleep(PARTING_TIME).await } => {}
                () = async { loop { interruptions.next().await; shown.change(|news| news.is_interrupted = true) } } => {}
            }
        };

        let thread = std::thread::Builder::new().spawn(move || runtime.block_on(keep_up))?;
        Ok(Self {
            home,
            board,
            wishes,
            closing,
            thread,
        })
    }

    pub fn news(&self) -> MutexGuard<'_, News> {
        lock(&self.board.news)
    }

    pub fn wish(&self, wish: Wish) {
        self.news().trouble = None;
        let _ = self.wishes.send(wish);
    }

    /// The signaling server of `config.toml`, which may be none. `None` if that file has no say in it.
    pub fn server(&self) -> Option<String> {
        let configured = Settings::load(ServeArgs::default(), &self.home).ok()?.signal;
        let nodes: Vec<String> = configured.iter().map(ToString::to_string).collect();
        std::env::var_os("FARHAND_SIGNAL").is_none().then(|| nodes.join(", "))
    }

    /// Starts a host for the local network, which asks first, admits by one-time codes, and pairs the devices that
    /// its user accepts for that. All else is as configured, once `server` has been saved there.
    pub fn start_host(&self, server: Option<&str>) {
        let mut news = self.news();
        (news.own, news.trouble) = match server
            .map_or(Ok(()), |it| save_signal(&self.home, it))
            .and_then(|()| self.launch())
        {
            Ok(program) => (Some(program), None),
            Err(failure) => (None, Some(failure.to_string())),
        };
    }

    fn launch(&self) -> Result<Program, Failure> {
        let configured = Settings::load(ServeArgs::default(), &self.home)?.listen;
        let everywhere = SocketAddr::from((Ipv4Addr::UNSPECIFIED, configured.port()));
        let mut listen = if configured.ip().is_loopback() {
            everywhere
        } else {
            configured
        };

        // Another user of this machine may be sharing too. Both the ID and the link lead to any port.
        if std::net::TcpListener::bind(listen).is_err_and(|error| error.kind() == io::ErrorKind::AddrInUse) {
            listen.set_port(0);
        }

        let mut command = Program::itself();
        command.args([
            "serve",
            "--ask",
            "--one-time-code",
            "--pairing",
            "--listen",
            &listen.to_string(),
        ]);

        let (program, _, mut output, errors) = Program::start(command)?;
        let board = self.board.clone();
        std::thread::spawn(move || io::copy(&mut output, &mut io::sink()));
        std::thread::spawn(move || {
            let last_words = io::BufReader::new(errors)
                .lines()
                .map_while(Result::ok)
                .last()
                .unwrap_or_default();
            let trouble = last_words.strip_prefix("farhand-host: ").map(str::to_owned);
            board.change(|news| (news.own, news.trouble) = (None, trouble));
        });
        Ok(program)
    }

    pub fn close(self) {
        if self.news().own.is_some() {
            self.wish(Wish::Stop);
        }
        drop((self.wishes, self.closing));
        let _ = self.thread.join();
    }
}

/// Follows one host until it stops, or the window has closed.
async fn follow(home: &Home, wishes: &mut mpsc::UnboundedReceiver<Wish>, board: &Board) -> io::Result<()> {
    let (reader, mut writer) = tokio::io::split(Door::knock(home).await?);
    send(&mut writer, &"attend").await?;

    let mut lines = BufReader::new(reader).lines();
    let mut is_stopping = false;
    loop {
        tokio::select! {
            wish = wishes.recv(), if !is_stopping => {
                let Some(wish) = wish else { return Ok(()) };
                send(&mut writer, &wish).await?;
                is_stopping = wish == Wish::Stop;
            }
            line = lines.next_line() => {
                let Some(line) = line? else { return Ok(()) };
                board.change(|news| match serde_json::from_str(&line) {
                    Ok(Report::Scene(scene)) => news.host = Host::Running(scene),
                    Ok(Report::Preview(preview)) => news.preview = Some(preview),
                    Ok(Report::Trouble(why)) => news.trouble = Some(why),
                    Err(_) => news.trouble = Some("the running host is of another release; start it again".to_owned()),
                });
            }
        }
    }
}
