# Makes the prebuild for Windows from postgresql.tar.gz and openssl.tar.gz, and tries it. All of it
# is built with the static C runtime, as node-gyp builds the addon, so it needs no DLL of its own.
$ErrorActionPreference = 'Stop'
$PSNativeCommandUseErrorActionPreference = $true

choco install --yes --no-progress nasm winflexbison3
python -m pip install meson ninja
$studio = & "${env:ProgramFiles(x86)}/Microsoft Visual Studio/Installer/vswhere.exe" -latest -property installationPath
& "$studio/Common7/Tools/Launch-VsDevShell.ps1" -Arch amd64 -HostArch amd64 -SkipAutomaticLocation
# Git's Perl writes Unix paths, which OpenSSL's build refuses.
$env:PATH = "C:\Strawberry\perl\bin;$env:ProgramFiles\NASM;$env:PATH"

$release = "$PWD/.cache/release" -replace '\\', '/'
$prefix = "$release/prefix"
foreach ($name in 'postgresql', 'openssl', 'prefix/bin', 'prefix/licenses') {
  New-Item -ItemType Directory -Force "$release/$name" | Out-Null
}
foreach ($name in 'postgresql', 'openssl') {
  & "$env:SystemRoot/System32/tar.exe" -xzf "$name.tar.gz" -C "$release/$name" --strip-components=1
}

Push-Location "$release/openssl"
# OpenSSL trusts the authorities in this directory, so only an administrator may be able to write it.
perl Configure VC-WIN64A "--prefix=$prefix" --libdir=lib '--openssldir=C:/Program Files/Common Files/SSL' `
  no-shared no-module no-legacy no-tests no-makedepend
nmake /nologo build_libs
nmake /nologo install_dev
Copy-Item LICENSE.txt "$prefix/licenses/openssl"
Pop-Location

Push-Location "$release/postgresql"
$env:CC = 'cl'
$env:OPENSSL_ROOT_DIR = $prefix
meson setup build "--prefix=$prefix" --buildtype=release --auto-features=disabled `
  '-Db_vscrt=mt' '-Dssl=openssl' '-Dldap=enabled' '-Dc_args=-DFRONTEND' `
  "-Dextra_include_dirs=$prefix/include" "-Dextra_lib_dirs=$prefix/lib" `
  '-Dc_link_args=advapi32.lib crypt32.lib user32.lib ws2_32.lib'
$archives = 'src/interfaces/libpq/libpq.a', 'src/common/libpgcommon_shlib.a', 'src/port/libpgport_shlib.a'
ninja -C build @archives src/bin/pg_config/pg_config.exe
foreach ($archive in $archives) { Copy-Item "build/$archive" "$prefix/lib" }
Copy-Item build/src/bin/pg_config/pg_config.exe "$prefix/bin"
Copy-Item src/interfaces/libpq/libpq-fe.h, src/interfaces/libpq/libpq-events.h, src/include/postgres_ext.h "$prefix/include"
Copy-Item COPYRIGHT "$prefix/licenses/postgresql"
Pop-Location
# The names that they have on other systems.
foreach ($name in 'ssl', 'crypto') { Move-Item "$prefix/lib/lib$name.lib" "$prefix/lib/lib$name.a" }

$env:PATH = "$prefix/bin;$env:PATH"
npm run prebuildify

# node.exe exports an OpenSSL too, and the runner has DLLs that a user's machine lacks.
$imports = dumpbin /nologo /imports prebuilds/win32-x64/pqlane.node
$foreign = $imports | Select-String -CaseSensitive '\b(SSL|OPENSSL|ERR|EVP|BIO|X509)_|(?i:(libpq|libssl|libcrypto|vcruntime|msvcp)\S*\.dll)'
if ($foreign) { throw "The binary is not self-contained: $foreign" }

$env:PG_BINDIR = $env:PGBIN
node .github/try-prebuild.mjs 18
