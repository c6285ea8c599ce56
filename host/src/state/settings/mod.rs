//! What `serve` is to do: flags, then the environment, then `config.toml`, then the defaults.

use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use farhand_actions::terminal::{Exit, Failure, parse_list};
use farhand_desktop::{Home, read_text};
use farhand_protocol::rendezvous::SignalUrl;
use farhand_protocol::transport::DEFAULT_PORT;
use farhand_protocol::{BitRate, Network, Permission, Permissions, Secret};
use serde::de::IgnoredAny;
use serde::{Deserialize, Deserializer};

use crate::admission::{MAX_SESSIONS, Policy};
use crate::{autocontrol, failed};

pub const CONFIG: &str = "config.toml";
const MAX_CONFIG: usize = 1 << 20;

#[derive(Default, clap::Args)]
pub struct ServeArgs {
    /// Where to listen; use 0.0.0.0:9950 to be reached from other machines [default: 127.0.0.1:9950]
    #[arg(long, value_name = "ADDR:PORT", value_parser = parse_address)]
    listen: Option<SocketAddr>,
    /// Be reachable by ID through this signaling server, or these nodes of one
    #[arg(long, value_name = "URL", env = "FARHAND_SIGNAL")]
    signal: Option<String>,
    /// Admit viewers only from these addresses or ranges
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    allow_from: Vec<Network>,
    /// Let a viewer who has only a one-time code be remembered
    #[arg(long)]
    pairing: bool,
    /// Ask the person at this machine before each viewer is let in; with nobody to ask, it is refused
    #[arg(long)]
    ask: bool,
    /// Admit by one-time codes even if a token is set
    #[arg(long)]
    one_time_code: bool,
    /// What viewers may do, in place of the default: view,input,clipboard,audio,files,plans
    #[arg(long, value_name = "LIST")]
    allow: Option<Permissions>,
    /// The only folder whose files viewers can touch [default: Farhand in your downloads]
    #[arg(long, value_name = "DIR")]
    files_root: Option<PathBuf>,
    /// Serve a new virtual desktop of this size, and not the one that you see
    #[arg(long = "virtual", value_name = "WxH", value_parser = parse_size)]
    virtual_size: Option<(u16, u16)>,
    /// Send each viewer at most this many bits a second, as in 500k or 2M
    #[arg(long, value_name = "RATE")]
    max_rate: Option<BitRate>,
    /// Play viewers' microphones on this sound output, and not on the default one
    #[arg(long, value_name = "SINK")]
    mic_output: Option<String>,
    /// Serve the REST API and MCP here, as in 127.0.0.1:9939, with the permissions of --allow
    #[arg(long, value_name = "ADDR:PORT", value_parser = parse_address)]
    api: Option<SocketAddr>,
    /// Let the API and its socket only look at the screen
    #[arg(long)]
    api_read_only: bool,
    /// Serve AutoControl's socket protocol here, as in 127.0.0.1:9938; it lets in every user of this machine
    #[arg(long, value_name = "ADDR:PORT", value_parser = parse_loopback)]
    api_socket: Option<SocketAddr>,
    #[command(flatten)]
    autocontrol: autocontrol::Options,
    /// Show no tray icon
    #[arg(long)]
    no_tray: bool,
    /// Do not advertise this host on the local network
    #[arg(long)]
    no_mdns: bool,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
struct Config {
    #[serde(default, deserialize_with = "read_address")]
    listen: Option<SocketAddr>,
    #[serde(default, deserialize_with = "read_address")]
    api: Option<SocketAddr>,
    #[serde(default, deserialize_with = "read_permissions")]
    allow: Option<Permissions>,
    #[serde(default, deserialize_with = "read_list")]
    signal: Vec<SignalUrl>,
    #[serde(default, deserialize_with = "read_list")]
    allow_from: Vec<Network>,
    files_root: Option<PathBuf>,
    #[serde(default)]
    ask: bool,
    #[serde(default, deserialize_with = "read_token")]
    token: Option<String>,
    // These are the packs' to read.
    #[serde(rename = "private-downloads")]
    _private_downloads: Option<IgnoredAny>,
    #[serde(rename = "chromium")]
    _chromium: Option<IgnoredAny>,
    #[serde(rename = "notify")]
    _notify: Option<IgnoredAny>,
    #[serde(rename = "secrets")]
    _secrets: Option<IgnoredAny>,
}

pub struct Settings {
    pub listen: SocketAddr,
    pub policy: Policy,
    pub signal: Vec<SignalUrl>,
    pub enrolment: Option<Secret>,
    pub advertises: bool,
    pub has_tray: bool,
    pub files_root: PathBuf,
    pub mic_output: Option<String>,
    pub virtual_size: Option<(u16, u16)>,
    pub max_rate: Option<BitRate>,
    pub api: Option<SocketAddr>,
    pub api_socket: Option<SocketAddr>,
    pub is_api_read_only: bool,
    pub autocontrol: autocontrol::Options,
}

impl Settings {
    pub fn load(args: ServeArgs, home: &Home) -> Result<Self, Failure> {
        let path = home.config_file();
        let config = Config::load(&path).map_err(|why| Exit::Usage.because(why))?;
        farhand_pack::Settings::load(&path).map_err(|why| Exit::Usage.because(why))?;

        let configured_root = config
            .files_root
            .map(|root| match (root.strip_prefix("~"), std::env::home_dir()) {
                (Ok(rest), Some(home)) => home.join(rest),
                _ => path.parent().unwrap_or(&path).join(root),
            });

        let files_root = std::path::absolute(
            args.files_root
                .or(configured_root)
                .as_deref()
                .unwrap_or(home.default_files_root()),
        )?;

        if files_root.is_file() {
            return Err(Exit::Usage.because(format_args!(
                "the files root {} is a file; name a folder",
                files_root.display()
            )));
        }

        let tokens = [std::env::var("FARHAND_TOKEN").ok(), config.token];
        Ok(Self {
            listen: args
                .listen
                .or(config.listen)
                .unwrap_or((Ipv4Addr::LOCALHOST, DEFAULT_PORT).into()),
            policy: Policy {
                token: tokens
                    .iter()
                    .flatten()
                    .find_map(|token| Secret::new(token))
                    .filter(|_| !args.one_time_code),
                permissions: args.allow.or(config.allow).unwrap_or_default(),
                allow_from: if args.allow_from.is_empty() {
                    config.allow_from
                } else {
                    args.allow_from
                },
                pairs_by_code: args.pairing,
                asks: args.ask || config.ask,
                max_sessions: MAX_SESSIONS,
            },
            signal: args
                .signal
                .map_or(Ok(config.signal), |list| parse_list(&list))
                .map_err(|why| Exit::Usage.because(why))?,
            enrolment: std::env::var("FARHAND_ENROL_SECRET")
                .ok()
                .and_then(|secret| Secret::new(&secret)),
            advertises: !args.no_mdns,
            has_tray: !args.no_tray,
            files_root,
            mic_output: args.mic_output,
            virtual_size: args.virtual_size,
            max_rate: args.max_rate,
            api: args.api.or(config.api),
            api_socket: args.api_socket,
            is_api_read_only: args.api_read_only,
            autocontrol: args.autocontrol,
        })
    }
}

/// Sets `signal` in `config.toml`, and leaves the rest as it was written.
pub fn save_signal(home: &Home, list: &str) -> Result<(), Failure> {
    let texts = |urls: Vec<SignalUrl>| urls.iter().map(SignalUrl::to_string).collect::<Vec<_>>();
    let wanted = texts(parse_list(list).map_err(failed)?);
    let turn = home.take_turn()?;
    let path = home.config_file();
    if texts(Config::load(&path).map_err(failed)?.signal) == wanted {
        return Ok(());
    }

    let mut document: toml_edit::DocumentMut = config_text(home)?.unwrap_or_default().parse().map_err(failed)?;
    document["signal"] = toml_edit::value(wanted.join(","));
    Ok(turn
        .replace(&[(CONFIG.to_owned(), document.to_string())].into())
        .map(drop)?)
}

/// `None` if there is no `config.toml`.
pub fn config_text(home: &Home) -> Result<Option<String>, Failure> {
    match read_text(&home.config_file(), MAX_CONFIG) {
        Err(error) if error.is_missing() => Ok(None),
        text => Ok(Some(text?)),
    }
}

impl Config {
    fn load(path: &Path) -> Result<Self, String> {
        let text = match read_text(path, MAX_CONFIG) {
            Err(error) if error.is_missing() => return Ok(Self::default()),
            text => text.map_err(|error| error.to_string())?,
        };
        // The error's own display would quote the line, which may hold the token.
        toml::from_str(&text).map_err(|error| {
            let line = text[..error.span().map_or(0, |span| span.start)].matches('\n').count();
            let remedy = match text.lines().nth(line).unwrap_or_default() {
                line if line.contains(['“', '”', '„', '‘', '’']) => {
                    "replace curly quotes with straight ones (\")"
                }
                line if line.contains(|c: char| c.is_whitespace() && !c.is_ascii()) => {
                    "replace its no-break spaces with plain ones"
                }
                _ => "correct or remove that line",
            };

            format!("{}:{}: {}; {remedy}", path.display(), line + 1, error.message().trim())
        })
    }
}

fn read_address<'de, D: Deserializer<'de>>(source: D) -> Result<Option<SocketAddr>, D::Error> {
    parse_address(&String::deserialize(source)?)
        .map(Some)
        .map_err(serde::de::Error::custom)
}

/// A list, or one text with commas as for the flag.
fn read_list<'de, D: Deserializer<'de>, T: FromStr<Err = String>>(source: D) -> Result<Vec<T>, D::Error> {
    let value = toml::Value::deserialize(source)?;
    let items = value.as_array().map_or(std::slice::from_ref(&value), Vec::as_slice);
    let texts: Option<Vec<&str>> = items.iter().map(toml::Value::as_str).collect();
    let texts = texts.ok_or_else(|| serde::de::Error::custom("the values must be in quotes"))?;
    parse_list(&texts.join(",")).map_err(serde::de::Error::custom)
}

fn read_permissions<'de, D: Deserializer<'de>>(source: D) -> Result<Option<Permissions>, D::Error> {
    Ok(Some(read_list::<_, Permission>(source)?.into_iter().collect()))
}

/// The usual error would show the value.
fn read_token<'de, D: Deserializer<'de>>(source: D) -> Result<Option<String>, D::Error> {
    String::deserialize(source)
        .map(Some)
        .map_err(|_| serde::de::Error::custom("the token must be in quotes"))
}

pub fn parse_address(text: &str) -> Result<SocketAddr, String> {
    let address = text
        .trim()
        .to_socket_addrs()
        .ok()
        .and_then(|mut addresses| addresses.next());
    address.ok_or_else(|| format!("`{text}` is no address and port; write it as in 0.0.0.0:9950 or [::]:9950"))
}

fn parse_loopback(text: &str) -> Result<SocketAddr, String> {
    Some(parse_address(text)?)
        .filter(|address| address.ip().is_loopback())
        .ok_or_else(|| "the socket has no secret, so it is for loopback only; use 127.0.0.1, or --api".to_owned())
}

fn parse_size(text: &str) -> Result<(u16, u16), String> {
    use farhand_codec::{MAX_PIXELS, MAX_SIDE};

    let side = |text: &str| {
        text.trim()
            .parse::<u16>()
            .ok()
            .filter(|&side| (1..=MAX_SIDE).contains(&side.into()))
    };

    text.split_once(['x', 'X', '×'])
        .and_then(|(width, height)| side(width).zip(side(height)))
        .filter(|&(width, height)| usize::from(width) * usize::from(height) <= MAX_PIXELS)
        .ok_or_else(|| {
            format!("write it as in 1280x720, with at most {MAX_SIDE} pixels a side and {MAX_PIXELS} in all")
        })
}
