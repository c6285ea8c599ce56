//! What the windows of host and viewer share: drawing, style, fonts and languages.
