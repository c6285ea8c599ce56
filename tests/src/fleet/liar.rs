//! A server that lies. It passes everything on to a real one, and changes the fleet's answers as a test tells it to.

use std::sync::{Arc, Mutex};

use farhand_fleet::wire::Response;
use farhand_protocol::rendezvous::open_stream;
use futures_util::{SinkExt, StreamExt};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;
use tokio_tungstenite::tungstenite::Message;

/// Takes the client's last request as text, and one message of the answer. Returns what to send in its place.
type Lie = Box<dyn Fn(&str, Response) -> Vec<Response> + Send>;

pub struct Liar {
    pub url: String,
    state: Arc<Mutex<State>>,
    _stop: tokio::sync::oneshot::Sender<()>,
}

struct State {
    server: String,
    /// The server that viewers' calls go to.
    server_for_calls: String,
    lie: Lie,
    /// A connection to the fleet from before this last grew gets no more answers.
    generation: u32,
}

type Outcome = Result<(), Box<dyn std::error::Error + Send + Sync>>;

impl Liar {
    /// It tells the truth at first.
    pub fn start(server_url: &str) -> Self {
        let server = server_url.trim_start_matches("ws://").to_owned();
        let state = Arc::new(Mutex::new(State {
            server_for_calls: server.clone(),
            server,
            lie: Box::new(|_, response| vec![response]),
            generation: 0,
        }));
        let runtime: Runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .unwrap();
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let (stop, mut stopped) = tokio::sync::oneshot::channel();
        let liar = Self {
            url: format!("ws://{}", listener.local_addr().unwrap()),
            state: state.clone(),
            _stop: stop,
        };

        std::thread::spawn(move || {
            runtime.block_on(async {
                loop {
                    tokio::select! {
                        Ok((tcp, _)) = listener.accept() => drop(tokio::spawn(serve(tcp, state.clone()))),
                        _ = &mut stopped => break,
                    }
                }
            });
        });
        liar
    }

    pub fn lie(&self, lie: impl Fn(&str, Response) -> Vec<Response> + Send + 'static) {
        self.state.lock().unwrap().lie = Box::new(lie);
    }

    /// Answers every request for the policy with this one.
    pub fn offer_policy(&self, bundle: farhand_fleet::Bundle) {
        self.lie(move |request, response| match response {
            Response::Policy(_) => Vec::new(),
            Response::Done if request.starts_with(r#"{"policy""#) => vec![Response::Policy(bundle.clone()), response],
            other => vec![other],
        });
    }

    pub fn tell_the_truth(&self) {
        self.lie(|_, response| vec![response]);
    }

    pub fn silence_open_connections(&self) {
        self.state.lock().unwrap().generation += 1;
    }

    pub fn send_calls_to(&self, address: &str) {
        self.state.lock().unwrap().server_for_calls = address.to_owned();
    }
}

async fn serve(mut tcp: TcpStream, state: Arc<Mutex<State>>) -> Outcome {
    let mut start = [0; 16];
    tcp.peek(&mut start).await?;
    if start.starts_with(b"GET /v1/fleet") {
        return serve_fleet(tcp, &state).await;
    }

    let server = match &*state.lock().unwrap() {
        state if start.starts_with(b"GET /v1/call") => state.server_for_calls.clone(),
        state => state.server.clone(),
    };
    tokio::io::copy_bidirectional(&mut tcp, &mut TcpStream::connect(server).await?).await?;
    Ok(())
}

async fn serve_fleet(tcp: TcpStream, state: &Mutex<State>) -> Outcome {
    let mut client = tokio_tungstenite::accept_async(tcp).await?;
    let url = format!("ws://{}", state.lock().unwrap().server).parse()?;
    let (answers, mut requests) = tokio::io::split(open_stream(&url, "fleet").await?);
    let mut answers = BufReader::new(answers).lines();

    let generation = state.lock().unwrap().generation;
    let mut request = String::new();
    loop {
        tokio::select! {
            message = client.next() => {
                let bytes = message.ok_or("the client has gone")??.into_data();
                request = String::from_utf8_lossy(&bytes).into_owned();
                requests.write_all(&bytes).await?;
                requests.flush().await?;
            }
            line = answers.next_line() => {
                let response = serde_json::from_str(&line?.ok_or("the server has gone")?)?;
                if state.lock().unwrap().generation != generation {
                    continue;
                }
                let lies = (state.lock().unwrap().lie)(&request, response);
                for lie in lies {
                    let line = serde_json::to_string(&lie)? + "\n";
                    for part in line.as_bytes().chunks(4096) {
                        client.send(Message::binary(part.to_vec())).await?;
                    }
                }
            }
        }
    }
}
