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
  # The scripts take CI to mean that warnings are errors, which a newer compiler would trip over.
  CI: ""

jobs:
  # What is the same for every platform: the JavaScript, and the sources of libpq and OpenSSL.
  inputs:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-node@v6
        with:
          node-version: 22
      - name: Check that the tag names this version
        if: github.ref_type == 'tag'
        run: test "$GITHUB_REF_NAME" = "v$(node -p 'require("./package.json").version')"
      - name: Fetch PostgreSQL and OpenSSL
        run: |
          fetch() {
            curl --fail --location --silent --show-error --retry 3 -o "$1.tar.gz" "$2" -o "$1.sha256" "$2.sha256"
            echo "$(grep -Eo '[0-9a-f]{64}' "$1.sha256")  $1.tar.gz" | sha256sum --check
          }
          fetch postgresql "https://ftp.postgresql.org/pub/source/v$POSTGRESQL_VERSION/postgresql-$POSTGRESQL_VERSION.tar.gz"
          fetch openssl "https://github.com/openssl/openssl/releases/download/openssl-$OPENSSL_VERSION/openssl-$OPENSSL_VERSION.tar.gz"
      - run: npm run build
      - uses: actions/upload-artifact@v7
        with:
          name: inputs
          path: |
            dist
            postgresql.tar.gz
            openssl.tar.gz
          if-no-files-found: error

  prebuild:
    name: ${{ matrix.name }}
    needs: inputs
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
          - { name: win32-x64, runner: windows-2022 }
    steps:
      - uses: actions/checkout@v6
      # The oldest that the package supports, so that the binary imports nothing newer.
      - uses: actions/setup-node@v6
        with:
          node-version: 20
      - uses: actions/download-artifact@v8
        with:
          name: inputs
      - name: Build and query over TLS, in a container
        if: runner.os == 'Linux'
        env:
          IMAGE: ${{ matrix.image }}
        run: >
          docker run --rm --volume "$PWD:/checkout" --workdir /checkout
          --volume "$(dirname "$(dirname "$(command -v node)")"):/opt/node:ro"
          "$IMAGE" .github/prebuild.sh
      - name: Build and query over TLS, on macOS
        if: runner.os == 'macOS'
        run: .github/prebuild.sh
      - name: Build and query over TLS, on Windows
        if: runner.os == 'Windows'
        shell: pwsh
        run: ./.github/prebuild.ps1
      - uses: actions/upload-artifact@v7
        with:
          name: prebuild-${{ matrix.name }}
          path: prebuilds
          if-no-files-found: error

  pack:
    needs: prebuild
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-node@v6
        with:
          node-version: 22
      - uses: actions/download-artifact@v8
        with:
          pattern: prebuild-*
          path: prebuilds
          merge-multiple: true
      - run: npm run build
      - name: Test with the released binary
        run: PREBUILDS_ONLY=1 npm test
      - name: Pack
        # Provenance needs the repository. The prepack script would rebuild this machine's binary.
        run: |
          npm pkg set repository.type=git "repository.url=git+$GITHUB_SERVER_URL/$GITHUB_REPOSITORY.git"
          npm pack --ignore-scripts
      - name: Test the tarball
        run: |
          sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0
          npm run test:package -- --tarball="$(ls pqlane-*.tgz)"
      - run: npm run pack:stand-in
      - uses: actions/upload-artifact@v7
        with:
          name: tarball
          path: pqlane-*.tgz
          if-no-files-found: error

  publish:
    if: github.event_name == 'push'
    needs: pack
    runs-on: ubuntu-24.04
    permissions:
      # For npm's trusted publishing, which needs no stored token and adds the provenance.
      id-token: write
    steps:
      # Trusted publishing needs npm 11.5.1, which comes with Node 24.
      - uses: actions/setup-node@v6
        with:
          node-version: 24
      - uses: actions/download-artifact@v8
        with:
          name: tarball
      - name: Publish pqlane
        # npm refuses a prerelease that names no tag.
        env:
          TAG: ${{ contains(github.ref_name, '-') && 'next' || 'latest' }}
        run: npm publish "./pqlane-${GITHUB_REF_NAME#v}.tgz" --tag "$TAG"
      - name: Publish the stand-in, if it is new
        # It has pg's version rather than ours, and npm takes each version only once.
        if: ${{ !contains(github.ref_name, '-') }}
        run: |
          set -- pqlane-pg-*.tgz
          version=$(tar -xzOf "$1" package/package.json | jq -r .version)
          if [ -z "$(npm view "pqlane-pg@$version" version)" ]; then npm publish "./$1"; fi
