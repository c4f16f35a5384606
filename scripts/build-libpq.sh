#!/bin/sh
# Builds the static libpq and OpenSSL of a release from their unpacked sources. With PREFIX/bin first
# on the PATH, `npm run prebuildify` then uses them.
#   scripts/build-libpq.sh POSTGRESQL_SOURCE OPENSSL_SOURCE PREFIX
set -eu
postgresql=$(cd "$1" && pwd)
openssl=$(cd "$2" && pwd)
mkdir -p "$3/licenses"
prefix=$(cd "$3" && pwd)
MAKEFLAGS="-s -j$(getconf _NPROCESSORS_ONLN)"
export MAKEFLAGS

# /etc/ssl is where Debian, Alpine and macOS keep the authorities that sslrootcert=system trusts.
cd "$openssl"
./Configure --prefix="$prefix" --libdir=lib --openssldir=/etc/ssl \
  no-shared no-module no-legacy no-tests -fPIC
make build_libs
make install_dev
cp LICENSE.txt "$prefix/licenses/openssl"

cd "$postgresql"
set -- --prefix="$prefix" --with-includes="$prefix/include" --with-libraries="$prefix/lib" \
  --with-ssl=openssl --without-icu --without-readline --without-zlib
if [ "$(uname)" = Linux ]; then
  # The socket directory and the place of pg_service.conf are those of Debian's packages.
  sed -i 's|\(define DEFAULT_PGSOCKET_DIR\) *"/tmp"|\1 "/var/run/postgresql"|' \
    src/include/pg_config_manual.h
  set -- "$@" --sysconfdir=/etc/postgresql-common --with-gssapi --with-ldap LIBS='-ldl -lpthread'
fi
./configure --quiet "$@"
for directory in include port common bin/pg_config; do make -C "src/$directory" install; done
make -C src/interfaces/libpq install-lib-static
cp src/interfaces/libpq/libpq-fe.h src/interfaces/libpq/libpq-events.h "$prefix/include"
cp COPYRIGHT "$prefix/licenses/postgresql"
