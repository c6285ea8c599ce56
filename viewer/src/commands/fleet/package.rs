//! Takes the host's programs out of Farhand's tarball or Debian package, and packs them for the fleet.

use std::io::{self, Read};

use farhand_fleet::{Digest, Package};

const MAX_UNPACKED_BYTES: u64 = 2 << 30;
const NO_PACKAGE: &str = "it is neither Farhand's tarball nor its Debian package";

#[derive(Default)]
struct Contents {
    version: String,
    system: String,
    /// The name and the bytes of each program.
    programs: Vec<(String, Vec<u8>)>,
}

/// Returns the package's description for the policy, and its bytes.
pub fn repack(file: &[u8]) -> Result<(Package, Vec<u8>), String> {
    let repacked = read(file).and_then(|contents| {
        let bytes = pack(&contents.programs)?;
        if bytes.len() as u64 > Package::MAX_BYTES {
            return Err(io::Error::other(format!(
                "it has more than {} MiB",
                Package::MAX_BYTES >> 20
            )));
        }

        let package = Package {
            digest: Digest::of(&bytes),
            size: bytes.len() as u64,
            version: format!("{:.60}", contents.version),
            system: format!("{:.60}", contents.system),
        };
        Ok((package, bytes))
    });
    repacked.map_err(|cause| format!("the package cannot be used ({cause}); make one with `cargo xtask package`"))
}

fn read(file: &[u8]) -> io::Result<Contents> {
    let mut contents = Contents::default();
    if file.starts_with(b"!<arch>") {
        read_deb(file, &mut contents)?;
    } else if file.starts_with(&[0x1f, 0x8b]) {
        read_tar(flate2::read::GzDecoder::new(file), &mut contents)?;
    }

    let has_host = contents.programs.iter().any(|(name, _)| name == "farhand-host");
    if !has_host || contents.version.is_empty() || contents.system.is_empty() {
        return Err(io::Error::other(NO_PACKAGE));
    }
    Ok(contents)
}

fn read_deb(file: &[u8], contents: &mut Contents) -> io::Result<()> {
    let mut archive = ar::Archive::new(file);
    while let Some(member) = archive.next_entry() {
        let member = member?;
        if member.header().identifier().ends_with(b".tar.zst") {
            read_tar(zstd::Decoder::new(member)?, contents)?;
        }
    }
    Ok(())
}

fn read_tar(reader: impl Read, contents: &mut Contents) -> io::Result<()> {
    let mut archive = tar::Archive::new(reader.take(MAX_UNPACKED_BYTES));
    for entry in archive.entries()? {
        let mut entry = entry?;
        let path = entry.path()?.to_string_lossy().into_owned();
        match path.trim_start_matches("./").split('/').collect::<Vec<_>>()[..] {
            ["control"] => read_control(&io::read_to_string(entry)?, contents),
            [top, "bin", name] if name == "farhand-host" || name.starts_with("farhand-pack-") => {
                if let Some((version, processor)) =
                    top.strip_prefix("farhand-").and_then(|it| it.rsplit_once("-linux-"))
                {
                    contents.version = version.to_owned();
                    contents.system = format!("linux-{processor}");
                }

                let mut bytes = Vec::new();
                entry.read_to_end(&mut bytes)?;
                contents.programs.push((name.to_owned(), bytes));
            }
            _ => {}
        }
    }

    // The checksum of a compressed file is at its end.
    io::copy(&mut archive.into_inner(), &mut io::sink()).map(drop)
}

fn read_control(text: &str, contents: &mut Contents) {
    for line in text.lines() {
        match line.split_once(": ") {
            Some(("Version", version)) => contents.version = version.to_owned(),
            Some(("Architecture", "amd64")) => contents.system = "linux-x86_64".to_owned(),
            Some(("Architecture", "arm64")) => contents.system = "linux-aarch64".to_owned(),
            Some(("Architecture", other)) => contents.system = format!("linux-{other}"),
            _ => {}
        }
    }
}

/// The same programs always give the same bytes, so a host that has them already does not install them again.
fn pack(programs: &[(String, Vec<u8>)]) -> io::Result<Vec<u8>> {
    let mut sorted: Vec<_> = programs.iter().collect();
    sorted.sort_by_key(|(name, _)| name);

    let mut archive = tar::Builder::new(zstd::Encoder::new(Vec::new(), 0)?);
    for (name, bytes) in sorted {
        let mut header = tar::Header::new_gnu();
        header.set_size(bytes.len() as u64);
        header.set_mode(0o755);
        archive.append_data(&mut header, name, bytes.as_slice())?;
    }
    archive.into_inner()?.finish()
}
