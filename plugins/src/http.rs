//! Blocking HTTP requests, for language models and for fetching plugins. They use the packs' client.

use std::io;
use std::thread::JoinHandle;
use std::time::Duration;

use farhand_pack::http::{client, root_cause};
use reqwest::{Client, NoProxy, Proxy, StatusCode, redirect};

/// The first of these that names a proxy is used for every request, unless `NO_PROXY` exempts the server.
const PROXY_VARIABLES: [&str; 6] = [
    "ALL_PROXY",
    "all_proxy",
    "HTTPS_PROXY",
    "https_proxy",
    "HTTP_PROXY",
    "http_proxy",
];

#[derive(Default)]
pub struct Request {
    pub url: String,
    pub headers: Vec<(&'static str, String)>,
    /// A request with a body is a POST, and one without is a GET.
    pub body: Option<String>,
    /// The limit for the whole exchange, including the response's body.
    pub timeout: Duration,
    /// With 0, a redirect is returned as the response.
    pub max_redirects: usize,
    pub is_https_only: bool,
    pub max_response_bytes: usize,
}

/// A response with any status. The caller judges that.
pub struct Response {
    pub status: StatusCode,
    pub body: Vec<u8>,
}

/// A request that is under way. If this is dropped, the request goes on until it ends or times out.
pub struct PendingResponse(JoinHandle<Result<Response, String>>);

impl PendingResponse {
    pub fn is_finished(&self) -> bool {
        self.0.is_finished()
    }

    /// Blocks until the request has ended. An error is only the cause, without a remedy.
    pub fn wait(self) -> Result<Response, String> {
        self.0.join().unwrap_or_else(|_| Err("connection failed".to_owned()))
    }
}

impl Request {
    /// Sends the request on a thread of its own, because the caller may be within an asynchronous runtime.
    pub fn start(self) -> io::Result<PendingResponse> {
        let thread = std::thread::Builder::new().spawn(move || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
            let runtime = runtime.map_err(|error| error.to_string())?;

            let response = runtime.block_on(self.send());
            // Dropping the runtime would wait for a DNS lookup that has timed out.
            runtime.shutdown_background();
            response
        })?;
        Ok(PendingResponse(thread))
    }

    async fn send(self) -> Result<Response, String> {
        let client = self.build_client().map_err(describe)?;
        let mut request = match self.body {
            Some(body) => client.post(&self.url).body(body),
            None => client.get(&self.url),
        };
        for (name, value) in self.headers {
            request = request.header(name, value);
        }
        let mut response = request.send().await.map_err(describe)?;

        let limit = self.max_response_bytes;
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(describe)? {
            if body.len() + chunk.len() > limit {
                return Err(format!("the response body is larger than request limit: {limit}"));
            }
            body.extend_from_slice(&chunk);
        }

        let status = response.status();
        Ok(Response { status, body })
    }

    fn build_client(&self) -> reqwest::Result<Client> {
        #[allow(
            deprecated,
            reason = "ring has no post-quantum key exchange, and is the one provider that is built"
        )]
        let provider = rustls::crypto::ring::default_provider();
        // This fails only if the program has installed a provider already.
        let _ = provider.install_default();

        // A plugin's digest is that of the bytes as they are served, so nothing is decompressed.
        let mut builder = client()
            .timeout(self.timeout)
            .https_only(self.is_https_only)
            .referer(false)
            .no_gzip()
            .no_deflate();
        if self.max_redirects > 0 {
            builder = builder.redirect(redirect::Policy::limited(self.max_redirects));
        }
        if let Some(proxy) = proxy_from_environment() {
            builder = builder.proxy(proxy);
        }
        builder.build()
    }
}

fn proxy_from_environment() -> Option<Proxy> {
    let proxy = PROXY_VARIABLES.iter().find_map(|name| {
        let address = std::env::var(name).ok()?;
        Proxy::all(address).ok()
    })?;
    Some(proxy.no_proxy(NoProxy::from_env()))
}

/// The cause of an error, without the URL, which may hold a secret.
fn describe(error: reqwest::Error) -> String {
    root_cause(&error.without_url())
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader, Write};
    use std::net::TcpListener;

    use super::*;

    /// Starts a server on loopback. `/N` redirects N times, and then answers with four bytes.
    fn start_server() -> String {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let lines = BufReader::new(&stream).lines().map_while(Result::ok);
                let head: Vec<String> = lines.take_while(|line| !line.is_empty()).collect();
                let redirects: u32 = head[0].split(['/', ' ']).nth(2).unwrap().parse().unwrap();

                let status = match redirects {
                    0 => "200 OK".to_owned(),
                    _ => format!("302 Found\r\nlocation: /{}", redirects - 1),
                };
                let _ = write!(
                    stream,
                    "HTTP/1.1 {status}\r\nconnection: close\r\ncontent-length: 4\r\n\r\nbody"
                );
            }
        });
        format!("http://{address}")
    }

    fn request(url: String) -> Request {
        Request {
            url,
            timeout: Duration::from_secs(30),
            max_response_bytes: 4,
            ..Request::default()
        }
    }

    fn send(request: Request) -> Result<u16, String> {
        let response = request.start().unwrap().wait()?;
        assert_eq!(response.body, b"body");
        Ok(response.status.as_u16())
    }

    #[test]
    fn redirects_are_followed_up_to_the_limit() {
        let server = start_server();
        let follow = |redirects: u32, max_redirects| {
            send(Request {
                max_redirects,
                ..request(format!("{server}/{redirects}"))
            })
        };

        assert_eq!(follow(1, 0), Ok(302));
        assert_eq!(follow(5, 5), Ok(200));
        assert_eq!(follow(6, 5), Err("too many redirects".to_owned()));
    }

    #[test]
    fn a_large_body_and_plain_http_can_be_refused() {
        let url = format!("{}/0", start_server());

        let mut small = request(url.clone());
        small.max_response_bytes = 3;
        assert!(send(small).unwrap_err().contains("larger than request limit: 3"));

        let mut secure = request(url);
        secure.is_https_only = true;
        assert!(send(secure).is_err());
    }

    #[test]
    fn a_silent_server_times_out() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let mut request = request(format!("http://{}/", listener.local_addr().unwrap()));
        request.timeout = Duration::from_millis(20);

        assert!(send(request).unwrap_err().contains("timed out"));
    }
}
