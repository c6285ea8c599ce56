//! Admits a viewer of another protocol, under the same limits as our own.
