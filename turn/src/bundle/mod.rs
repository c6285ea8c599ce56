//! `farhand-turn bundle`: checks the options, and writes the files.

mod files;

use std::io::{self, Write};
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use farhand_protocol::rendezvous::random_token;
use farhand_protocol::{BitRate, Secret};

#[derive(clap::Args)]
pub struct Options {
    /// The relay's public name or address
    #[arg(long, value_name = "NAME", value_parser = parse_realm)]
    realm: String,
    /// The folder to write to
    #[arg(
        long,
        visible_alias = "output-dir",
        value_name = "DIR",
        default_value = "turn-bundle"
    )]
    out: PathBuf,
    /// The port for UDP and TCP
    #[arg(long, value_name = "PORT", default_value_t = 3478, value_parser = clap::value_parser!(u16).range(1..))]
    listen: u16,
    /// The public address; behind a one-to-one NAT, as in most clouds, PUBLIC/PRIVATE
    #[arg(long, value_name = "IP[/IP]", value_parser = parse_external_ip)]
    external_ip: Option<(IpAddr, Option<IpAddr>)>,
    /// The first UDP port for relaying
    #[arg(long, value_name = "PORT", default_value_t = 49152, value_parser = clap::value_parser!(u16).range(1024..))]
    min_port: u16,
    /// The last UDP port for relaying
    #[arg(long, value_name = "PORT", default_value_t = 65535)]
    max_port: u16,
    /// The most allocations for one TURN user; the signaling server gives each caller's address 16 users
    #[arg(long, value_name = "COUNT", default_value_t = 4)]
    user_quota: u32,
    /// The most allocations in all
    #[arg(long, value_name = "COUNT", default_value_t = 2000)]
    total_quota: u32,
    /// The most bits a second for one allocation
    #[arg(long, value_name = "RATE", default_value = "100M")]
    max_rate: BitRate,
    /// A certificate chain in PEM form, for clients that use TURN over TLS
    #[arg(long, value_name = "FILE", requires = "tls_key", value_parser = parse_path)]
    tls_cert: Option<String>,
    /// Its private key
    #[arg(long, value_name = "FILE", requires = "tls_cert", value_parser = parse_path)]
    tls_key: Option<String>,
    /// The port for TLS
    #[arg(long, value_name = "PORT", default_value_t = 5349, value_parser = clap::value_parser!(u16).range(1..))]
    tls_port: u16,
    /// Also make a lasting credential of this name, for programs that cannot ask a signaling server
    #[arg(long, value_name = "NAME", value_parser = parse_user)]
    user: Option<String>,
    /// The shared secret. Others can see a flag, so prefer FARHAND_TURN_SECRET; with neither, one is made
    #[arg(long, value_name = "TEXT")]
    secret: Option<String>,
    /// Replace the files of an earlier bundle
    #[arg(long)]
    force: bool,
}

/// Accepts only letters, digits and `punctuation`. A value goes unescaped into a config file, a unit and an environment
/// file, so it must have no special meaning in any of them.
fn check_characters(text: &str, punctuation: &str) -> Result<String, String> {
    match text.chars().find(|&c| !c.is_alphanumeric() && !punctuation.contains(c)) {
        None if text.is_empty() => Err("it is empty".to_owned()),
        None => Ok(text.to_owned()),
        Some('\r' | '\n') => Err("it has a line break; give one line".to_owned()),
        Some(other) => Err(format!(
            "it has {other:?}; use only letters, digits and any of `{punctuation}`"
        )),
    }
}

fn parse_realm(text: &str) -> Result<String, String> {
    check_characters(text, ".-_:")
}

fn parse_user(text: &str) -> Result<String, String> {
    check_characters(text, ".-_@")
}

fn parse_path(text: &str) -> Result<String, String> {
    let path = std::path::absolute(text).map_err(|error| error.to_string())?;
    check_characters(&path.to_string_lossy(), "/.-_+@ ")
}

/// Parses `PUBLIC` or `PUBLIC/PRIVATE`.
fn parse_external_ip(text: &str) -> Result<(IpAddr, Option<IpAddr>), String> {
    let parse = |text: &str| {
        text.parse()
            .map_err(|_| "write it as in 192.0.2.7, or 192.0.2.7/10.0.0.7".to_owned())
    };
    match text.split_once('/') {
        Some((public, private)) => Ok((parse(public)?, Some(parse(private)?))),
        None => Ok((parse(text)?, None)),
    }
}

/// Writes the bundle. Its secret is the one in `options`, or else `env_secret`, or else a new one.
pub fn write(options: &Options, env_secret: Option<Secret>) -> Result<(), String> {
    if options.min_port > options.max_port {
        return Err("--min-port is above --max-port; swap them".to_owned());
    }

    let secret = match (&options.secret, env_secret) {
        (Some(secret), _) => secret.clone(),
        (None, Some(secret)) => secret.reveal().to_owned(),
        (None, None) => random_token(),
    };
    let secret =
        check_characters(&secret, "-_+/=.").map_err(|problem| format!("the secret cannot be used: {problem}"))?;

    let files = files::all(options, &secret)?;
    let folder = &options.out;

    for (name, _) in &files {
        let path = folder.join(name);
        if !options.force && path.symlink_metadata().is_ok() {
            return Err(format!(
                "{} exists, and nothing was written; choose another --out, or add --force",
                path.display()
            ));
        }
    }

    for (name, content) in &files {
        save(folder, name, content)
            .map_err(|cause| format!("cannot write to {} ({cause}); choose another --out", folder.display()))?;
    }

    println!(
        "Wrote the bundle. Its README says how to install it: {}",
        folder.join("README.txt").display()
    );
    Ok(())
}

/// Writes a file atomically. Only its owner can read it, from the moment that it is created.
fn save(folder: &Path, name: &str, content: &str) -> io::Result<()> {
    std::fs::create_dir_all(folder)?;
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    file.write_all(content.as_bytes())?;
    file.persist(folder.join(name))?;
    Ok(())
}
