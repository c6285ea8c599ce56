name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

env:
  RUSTUP_TOOLCHAIN: "1.95"

jobs:
  # The tests need Debian's packages, and namespaces of their own.
  linux:
    runs-on: ubuntu-latest
    container:
      image: rust:1.95-bookworm
      options: --privileged --shm-size 2g
    strategy:
      fail-fast: false
      matrix:
        command: [.ci/run, cargo xtask cross]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - run: rustup toolchain install --profile minimal --component clippy,rustfmt "$RUSTUP_TOOLCHAIN"
      - run: ${{ matrix.command }}

  native:
    runs-on: ${{ matrix.system }}
    strategy:
      fail-fast: false
      matrix:
        include:
          - system: windows-latest
            lacking: ""
          - system: macos-latest
            lacking: cursor-shape close
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - run: rustup toolchain install --profile minimal --component clippy "$RUSTUP_TOOLCHAIN"
      - if: runner.os == 'Windows'
        run: choco install nasm --no-progress && echo 'C:\Program Files\NASM' >> "$GITHUB_PATH"
      - run: cargo clippy --release --locked --workspace --exclude farhand-tests --exclude farhand-bench --exclude farhand-compat --all-targets -- -D warnings
      - run: cargo build --release --locked --workspace --exclude farhand-tests --exclude farhand-bench --exclude farhand-compat
      - run: >-
          cargo test --release --locked -p farhand-protocol -p farhand-codec -p farhand-store -p farhand-actions
          -p farhand-channels -p farhand-desktop -p farhand-system
      - run: target/release/farhand-conformance check ${{ matrix.lacking }}
      - uses: actions/upload-artifact@v4
        with:
          name: farhand-${{ runner.os }}
          path: |
            target/release/farhand-host*
            target/release/farhand-viewer*
            target/release/farhand-pack-*
            !target/release/*.d
