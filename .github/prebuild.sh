#!/bin/sh
# Makes one platform's prebuild from the sources in .cache/release, and checks that it loads.
set -e
if [ -f /etc/alpine-release ]; then
  apk add bison flex g++ krb5-dev linux-headers make openldap-dev perl python3
elif [ -f /etc/almalinux-release ]; then
  dnf install -y bison diffutils flex gcc-toolset-13-gcc-c++ krb5-devel make openldap-devel \
    perl-core python3 python3.12
  . /opt/rh/gcc-toolset-13/enable
  export PATH="/opt/node/bin:$PATH" PYTHON=python3.12
else
  export MACOSX_DEPLOYMENT_TARGET=13.5
fi

release=$PWD/.cache/release
scripts/build-libpq.sh "$release/postgresql" "$release/openssl" "$release/prefix"
export PATH="$release/prefix/bin:$PATH"
npm run prebuildify
node -e 'assert(require("node-gyp-build")(".").hasOAuth, "not built with libpq 18")'
