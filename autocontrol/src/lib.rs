//! AutoControl's remote desktop protocol, bridged to a Farhand session.
