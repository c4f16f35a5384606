#!/bin/sh
# Makes the prebuild for Linux or macOS from postgresql.tar.gz and openssl.tar.gz, and tries it.
set -e
if [ -f /etc/alpine-release ]; then
  apk add bison flex g++ krb5-dev linux-headers make openldap-dev openssl perl postgresql16 python3
  export PG_BINDIR=/usr/libexec/postgresql16
elif [ -f /etc/almalinux-release ]; then
  dnf module enable -y postgresql:16
  dnf install -y bison diffutils findutils flex gcc-toolset-13-gcc-c++ gzip krb5-devel make \
    openldap-devel openssl perl-core postgresql-server python3 python3.12 tar
  # shellcheck source=/dev/null
  . /opt/rh/gcc-toolset-13/enable
  export PATH="/opt/node/bin:$PATH" PYTHON=python3.12 PG_BINDIR=/usr/bin
else
  brew install postgresql@17 openssl@3
  PG_BINDIR=$(brew --prefix postgresql@17)/bin
  PATH=$(brew --prefix openssl@3)/bin:$PATH
  export PG_BINDIR MACOSX_DEPLOYMENT_TARGET=13.5 LC_ALL=C
fi

release=$PWD/.cache/release
for name in postgresql openssl; do
  mkdir -p "$release/$name"
  tar -xzf "$name.tar.gz" -C "$release/$name" --strip-components=1
done
scripts/build-libpq.sh "$release/postgresql" "$release/openssl" "$release/prefix"
PATH="$release/prefix/bin:$PATH" npm run prebuildify
node .github/try-prebuild.mjs 18
