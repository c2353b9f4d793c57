//! Translates between paths and `file:` URIs.

use std::path::{Path, PathBuf};

use gen_lsp_types::Uri;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

const ESCAPED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_').remove(b'~').remove(b':');

/// None for a buffer that is no file here, such as one that was never saved.
pub fn path(uri: &Uri) -> Option<PathBuf> {
    path_on(cfg!(windows), &uri.0).map(PathBuf::from)
}

pub fn of(path: &Path) -> Uri {
    Uri(uri_on(cfg!(windows), &path.to_string_lossy()))
}

fn path_on(is_windows: bool, uri: &str) -> Option<String> {
    let (_, rest) =
        uri.split_once(':').filter(|(scheme, _)| scheme.eq_ignore_ascii_case("file"))?;
    let rest = percent_decode_str(rest).decode_utf8().ok()?;
    let (host, path) = match rest.strip_prefix("//") {
        Some(rest) => rest.split_at(rest.find('/').unwrap_or(rest.len())),
        None => ("", &*rest),
    };
    let is_local = host.is_empty() || host.eq_ignore_ascii_case("localhost");
    if !is_windows {
        return (is_local && path.starts_with('/')).then(|| path.into());
    }
    let path = match path.strip_prefix('/') {
        Some(rest) if is_local && has_drive(rest) => rest.into(),
        _ if is_local => path.into(),
        _ if has_drive(host) => format!("{host}{path}"),
        _ => format!("//{host}{path}"),
    };
    (has_drive(&path) || path.starts_with("//")).then(|| path.replace('/', "\\"))
}

fn has_drive(path: &str) -> bool {
    matches!(path.as_bytes(), [letter, b':', ..] if letter.is_ascii_alphabetic())
}

fn uri_on(is_windows: bool, path: &str) -> String {
    let local = |path: &str| format!("/{}", path.trim_start_matches('/'));
    let path = if is_windows {
        let path = path.replace('\\', "/");
        match (path.strip_prefix("//?/"), path.strip_prefix("//")) {
            (Some(rest), _) => rest.strip_prefix("UNC/").map_or_else(|| local(rest), String::from),
            (None, Some(share)) => share.into(),
            (None, None) => local(&path),
        }
    } else {
        local(path)
    };
    format!("file://{}", utf8_percent_encode(&path, ESCAPED))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paths_come_back_on_each_system() {
        for (is_windows, uri, path) in [
            (false, "file:///a%20b/%C3%A9%23.loz", "/a b/é#.loz"),
            (true, "file:///C:/a/b.loz", r"C:\a\b.loz"),
            (true, "file://server/share/b.loz", r"\\server\share\b.loz"),
            (true, "file://wsl%24/Debian/b.loz", r"\\wsl$\Debian\b.loz"),
        ] {
            assert_eq!(path_on(is_windows, uri).as_deref(), Some(path));
            assert_eq!(uri_on(is_windows, path), uri);
        }
        assert_eq!(uri_on(true, r"\\?\C:\a"), "file:///C:/a");
        assert_eq!(uri_on(true, r"\\?\UNC\server\share"), "file://server/share");
    }

    #[test]
    fn no_uri_becomes_a_relative_path() {
        for (is_windows, uri, path) in [
            (false, "FILE://localhost/a", Some("/a")),
            (false, "file:/a", Some("/a")),
            (false, "file://server/share", None),
            (false, "file://localhost2/a", None),
            (false, "file:a", None),
            (false, "untitled:1", None),
            (true, "file:///c%3A/a", Some(r"c:\a")),
            (true, "file://c:/a", Some(r"c:\a")),
            (true, "file:////server/share", Some(r"\\server\share")),
            (true, "file:///a", None),
        ] {
            assert_eq!(path_on(is_windows, uri).as_deref(), path, "{uri}");
        }
    }
}
