# Builds a prebuild for each platform, tries it, and packs them all. A version tag also publishes.
name: Release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

env:
  POSTGRESQL_VERSION: "18.7"
  OPENSSL_VERSION: "3.5.10"

jobs:
  prebuild:
    name: ${{ matrix.name }}
    runs-on: ${{ matrix.runner }}
    strategy:
      fail-fast: false
      matrix:
        include:
          # AlmaLinux 8 has glibc 2.28, the oldest that Node itself runs on.
          - { name: linux-x64-glibc, runner: ubuntu-24.04, image: "almalinux:8" }
          - { name: linux-arm64-glibc, runner: ubuntu-24.04-arm, image: "almalinux:8" }
          - { name: linux-x64-musl, runner: ubuntu-24.04, image: "node:20-alpine3.20" }
          - { name: linux-arm64-musl, runner: ubuntu-24.04-arm, image: "node:20-alpine3.20" }
          - { name: darwin-x64, runner: macos-15-intel }
          - { name: darwin-arm64, runner: macos-15 }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - name: Fetch PostgreSQL and OpenSSL
        shell: bash
        run: |
          mkdir -p .cache/release && cd .cache/release
          unpack() {
            curl --fail --location --silent --show-error -o "$1.tar.gz" "$2" -o "$1.sha256" "$2.sha256"
            echo "$(grep -Eo '[0-9a-f]{64}' "$1.sha256")  $1.tar.gz" | shasum -a 256 --check
            mkdir "$1" && tar -xzf "$1.tar.gz" -C "$1" --strip-components=1
          }
          unpack postgresql "https://ftp.postgresql.org/pub/source/v$POSTGRESQL_VERSION/postgresql-$POSTGRESQL_VERSION.tar.gz"
          unpack openssl "https://github.com/openssl/openssl/releases/download/openssl-$OPENSSL_VERSION/openssl-$OPENSSL_VERSION.tar.gz"
      - name: Build in a container
        if: matrix.image
        run: >
          docker run --rm --volume "$PWD:/checkout" --workdir /checkout
          --volume "$(dirname "$(dirname "$(command -v node)")"):/opt/node:ro"
          ${{ matrix.image }} .github/prebuild.sh
      - name: Build
        if: ${{ !matrix.image }}
        run: .github/prebuild.sh
      - uses: actions/upload-artifact@v4
        with:
          name: prebuild-${{ matrix.name }}
          path: prebuilds
          if-no-files-found: error

  pack:
    needs: prebuild
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 24
      - uses: actions/download-artifact@v4
        with:
          pattern: prebuild-*
          path: prebuilds
          merge-multiple: true
      - run: npm run build
      # The prepack script would replace the released binary with one built on this machine.
      - run: npm pack --ignore-scripts
      - name: Test with the released binary
        run: |
          sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0
          PREBUILDS_ONLY=1 npm test
          npm run test:package -- --tarball="$(ls pqlane-*.tgz)"
      - uses: actions/upload-artifact@v4
        with:
          name: tarball
          path: pqlane-*.tgz

  publish:
    if: startsWith(github.ref, 'refs/tags/v')
    needs: pack
    runs-on: ubuntu-24.04
    permissions:
      # For npm's trusted publishing, which needs no stored token.
      id-token: write
    steps:
      - uses: actions/setup-node@v4
        with:
          node-version: 24
      - uses: actions/download-artifact@v4
        with:
          name: tarball
      - run: npm publish "./pqlane-${GITHUB_REF_NAME#v}.tgz"
