//! Logs in to a host, and lists its monitors.
//!
//! ```sh
//! FARHAND_TOKEN=... cargo run -p farhand-client --example monitors -- 127.0.0.1:9950
//! ```

use farhand_client::{Client, Error, KnownHosts, Secrets};
use farhand_protocol::message::{Capability, Channel, ScreenEvent, ScreenRequest};
use farhand_protocol::{Reason, Secret, printable};
use farhand_system::Home;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let target = std::env::args().nth(1).ok_or("name a host, as in 127.0.0.1:9950")?;
    let token = std::env::var("FARHAND_TOKEN").unwrap_or_default();

    // 1. Make a client that shares the viewer's pinned keys.
    let known_hosts = KnownHosts::of(Home::find()?);
    let client = Client::new(target.parse()?, known_hosts, Capability::all(false));

    // 2. Give it the token. It has no prompt and no device key, so that is all it can log in with.
    let client = client.with_secrets(Secrets {
        secret: Secret::new(&token),
        totp: None,
    });

    // 3. Connect, and match on the failures that this program can explain better.
    let mut session = match client.connect(Channel::Screen).await {
        Ok(session) => session,
        Err(Error::SecretNeeded(request)) => return Err(format!("set FARHAND_TOKEN for host {}", request.host).into()),
        Err(error) => return Err(error.to_string().into()),
    };

    // 4. Use the session, and close it.
    let connection = &mut session.connection;
    connection.sender().send(&ScreenRequest::Show(None))?;
    if let ScreenEvent::Monitors(monitors) = connection.recv().await?.decode()? {
        for monitor in &monitors.all {
            let (width, height) = monitor.size;
            println!("{}  {width}x{height}", printable(&monitor.name));
        }
    }

    connection.close(Reason::Goodbye).await;
    Ok(())
}
