//! `farhand-viewer fleet console`: serves the administrator's page on loopback.
//!
//! The page signs nothing. It asks this process, which has the key. Every such request needs a token that only the link
//! has, so neither another user of the machine nor another page in the browser can make one.

mod api;
mod changes;
mod jobs;

use std::io::{self, Write};
use std::rc::Rc;

use api::Api;
use farhand_cli::Failure;
use farhand_fleet::Digest;
use farhand_http::{Incoming, Request, Response, StatusCode, header, header_text, response, serve_connection};
use farhand_protocol::rendezvous::random_token;
use farhand_system::ShutdownSignals;
use tokio::task::{JoinSet, LocalSet};

use super::local_page::{self, HEAD_LIMITS, MAX_CONNECTIONS};
use crate::connect::ConnectOptions;
use crate::fleet::Member;

struct Console {
    address: String,
    /// Hashes are compared, so that the time of a comparison says nothing of the token.
    authorization: Digest,
    api: Api,
}

pub async fn serve(member: &mut Member, port: Option<u16>, options: &ConnectOptions) -> Result<(), Failure> {
    member.sync().await?;
    member.check_administrator()?;

    let listener = local_page::listen(port).await?;
    let token = random_token();
    let console = Rc::new(Console {
        address: listener.local_addr()?.to_string(),
        authorization: Digest::of(format!("Bearer {token}").as_bytes()),
        api: Api::new(options.clone()),
    });
    let mut signals = ShutdownSignals::catch()?;

    let url = format!("http://{}/#token={token}", console.address);
    writeln!(io::stdout(), "{url}")?;
    writeln!(
        io::stderr(),
        "The console runs until you press Ctrl-C. Keep its link to yourself."
    )?;
    local_page::open_in_browser(&url, &member.store.0);

    let accept = async {
        let mut connections = JoinSet::new();
        loop {
            tokio::select! {
                accepted = listener.accept(), if connections.len() < MAX_CONNECTIONS => {
                    let (tcp, _) = accepted?;
                    let console = console.clone();
                    connections.spawn_local(async move {
                        serve_connection(tcp, HEAD_LIMITS, |request| Box::pin(console.answer(request))).await;
                    });
                }
                Some(_) = connections.join_next() => {}
                () = signals.next() => break,
            }
        }

        console.api.jobs.cancel_all().await;
        Ok(())
    };
    LocalSet::new().run_until(accept).await
}

impl Console {
    async fn answer(&self, request: Request<Incoming>) -> Response<String> {
        // A page elsewhere can point its own name at loopback, and can send requests from its own origin.
        let is_own_host = header_text(&request, header::HOST) == Some(&self.address);
        let origin = header_text(&request, header::ORIGIN);
        let is_own_origin = origin.is_none_or(|origin| origin.strip_prefix("http://") == Some(&self.address));
        if !is_own_host || !is_own_origin {
            return api::error(
                StatusCode::FORBIDDEN,
                "the console answers only its own page; open its link",
            );
        }

        let path = request.uri().path();
        if !path.starts_with("/api/") {
            let page = farhand_web::for_console(path).and_then(|text| response::parse(&text));
            return page.unwrap_or_else(|| api::error(StatusCode::NOT_FOUND, "there is no such page"));
        }

        let authorization = header_text(&request, header::AUTHORIZATION).unwrap_or_default();
        if Digest::of(authorization.as_bytes()) != self.authorization {
            let message = "the token is wrong; open the link that `farhand-viewer fleet console` has printed";
            return api::error(StatusCode::UNAUTHORIZED, message);
        }
        self.api.answer(request).await
    }
}
