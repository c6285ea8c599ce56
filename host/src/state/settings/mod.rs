//! The host's settings. The environment overrides `config.toml`, which overrides the defaults.
//!
//! The `cli` layer then applies the flags, which override all of these.

mod command_rules;
mod config_file;
mod shares;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

pub use command_rules::{CommandRules, Way};
use config_file::Config;
pub use config_file::{
    CONFIG_FILE, PROXY, config_text, parse_address, parse_listen, proxy_text, save_proxy, save_signal,
};
use farhand_channels::files::Share;
use farhand_cli::Failure;
use farhand_desktop::VirtualOptions;
use farhand_protocol::rendezvous::SignalUrl;
use farhand_protocol::transport::{DEFAULT_PORT, Proxy};
use farhand_protocol::{BitRate, Network, Permissions, Secret};
use farhand_system::Home;
pub use shares::{NamedFolder, check_shares, parse_share};

use crate::support::bad_usage;

pub const MAX_SESSIONS: usize = 32;

pub struct Settings {
    pub listen: SocketAddr,
    pub policy: AccessPolicy,
    /// The nodes of the signaling server.
    pub signal: Vec<SignalUrl>,
    /// The proxy for that server, unless the environment names one.
    pub proxy: Option<Proxy>,
    /// The one UDP port of all WebRTC sessions.
    pub udp_port: Option<u16>,
    /// Whether the host advertises itself on the local network.
    pub advertises: bool,
    pub has_tray: bool,
    pub files_root: PathBuf,
    pub mic_output: Option<String>,
    /// The folders that `config.toml` shares, writable and read-only. The `cli` layer checks them, and fills in `shares`.
    pub configured_shares: [Vec<NamedFolder>; 2],
    pub shares: Vec<Share>,
    pub virtual_desktop: Option<VirtualOptions>,
    /// Whether the virtual desktop outlives the host.
    pub keeps_desktop: bool,
    /// Whether this is the network process of the system service.
    pub is_system: bool,
    pub max_rate: Option<BitRate>,
    pub api: Option<SocketAddr>,
    pub api_socket: Option<SocketAddr>,
    pub is_api_read_only: bool,
    pub autocontrol: Option<AutoControlSettings>,
}

/// Who may connect, and what they may then do.
#[derive(Clone)]
pub struct AccessPolicy {
    /// Without a token, the host admits viewers by one-time codes.
    pub token: Option<Secret>,
    pub permissions: Permissions,
    /// The networks that viewers may connect from. An empty list allows all.
    pub allow_from: Vec<Network>,
    /// Whether a one-time code is enough to pair a device. The token always is.
    pub pairs_by_code: bool,
    /// Whether the host's user must accept each viewer.
    pub needs_consent: bool,
    pub max_sessions: usize,
}

/// Where and how the host serves AutoControl's viewers.
pub struct AutoControlSettings {
    pub listen: SocketAddr,
    /// With a certificate of the user's, the host accepts only TLS.
    pub tls: Option<TlsFiles>,
}

pub struct TlsFiles {
    pub certificate: PathBuf,
    pub key: PathBuf,
}

impl Settings {
    /// Loads the settings that apply when no flag is given.
    pub fn load(home: &Home) -> Result<Self, Failure> {
        Self::load_with_files_root(home, None)
    }

    /// Loads the settings, with `files_root` in place of the configured one, which then need not be valid.
    pub fn load_with_files_root(home: &Home, files_root: Option<PathBuf>) -> Result<Self, Failure> {
        let config_path = home.config_file();
        let config = Config::load(&config_path).map_err(bad_usage)?;
        farhand_pack::Settings::load(&config_path).map_err(bad_usage)?;

        let files_root = match (files_root, &config.files_root) {
            (Some(given), _) => given,
            (None, Some(configured)) => resolve_configured_path(configured, &config_path),
            (None, None) => home.default_files_root().to_owned(),
        };
        let files_root = std::path::absolute(files_root)?;
        if files_root.is_file() {
            return Err(bad_usage(format_args!(
                "the files root {} is a file; name a folder",
                files_root.display()
            )));
        }

        let resolve = |(name, path): NamedFolder| (name, resolve_configured_path(&path, &config_path));
        let configured_shares =
            [config.share, config.share_read_only].map(|all| all.into_iter().map(resolve).collect());

        let configured_token = config.token.as_deref().and_then(Secret::new);
        let policy = AccessPolicy {
            token: secret_from_env("FARHAND_TOKEN").or(configured_token),
            permissions: config.allow.unwrap_or_default(),
            allow_from: config.allow_from,
            pairs_by_code: false,
            needs_consent: config.ask,
            max_sessions: MAX_SESSIONS,
        };

        Ok(Self {
            listen: config.listen.unwrap_or((Ipv4Addr::LOCALHOST, DEFAULT_PORT).into()),
            policy,
            signal: config.signal,
            proxy: config.proxy,
            udp_port: config.udp_port.map(Into::into),
            advertises: true,
            has_tray: true,
            files_root,
            mic_output: None,
            configured_shares,
            shares: Vec::new(),
            virtual_desktop: None,
            keeps_desktop: false,
            is_system: false,
            max_rate: None,
            api: config.api,
            api_socket: None,
            is_api_read_only: false,
            autocontrol: None,
        })
    }
}

impl AccessPolicy {
    pub fn allows_address(&self, peer: SocketAddr) -> bool {
        self.allow_from.is_empty() || self.allow_from.iter().any(|network| network.contains(peer.ip()))
    }
}

/// The API's own token, if one is set.
pub fn api_token() -> Option<Secret> {
    secret_from_env("FARHAND_API_TOKEN")
}

/// Returns `None` if the variable is not set, or is blank.
pub fn secret_from_env(variable: &str) -> Option<Secret> {
    Secret::new(&std::env::var(variable).ok()?)
}

/// Expands `~`, and takes a relative path to start at the folder of `config.toml`.
fn resolve_configured_path(path: &Path, config_path: &Path) -> PathBuf {
    match (path.strip_prefix("~"), std::env::home_dir()) {
        (Ok(rest), Some(user_home)) => user_home.join(rest),
        _ => config_path.parent().unwrap_or(config_path).join(path),
    }
}
