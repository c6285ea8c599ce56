//! The browser viewer, as files to serve.
