// libpq and OpenSSL as linked into a prebuild. Their symbols are hidden, so a look-up by name would
// find nothing, or else Node's OpenSSL.
#include "libpq/libpq.h"

// These are the headers that come with Node. What is used of them is the same from OpenSSL 1.1.1
// on.
#include <openssl/crypto.h>
#include <openssl/err.h>
#include <openssl/ssl.h>

#include <cstdlib>
#include <stdexcept>

#include "static/libraries.h"

namespace pqlane {
namespace {

void StartOpenSsl() {
  // A background thread may be in a handshake when the process exits, so nothing is freed then.
  uint64_t options = OPENSSL_INIT_NO_ATEXIT;
  // The system's configuration is written for the system's OpenSSL, and may load modules of that.
  if (!std::getenv("OPENSSL_CONF")) options |= OPENSSL_INIT_NO_LOAD_CONFIG;
  if (!OPENSSL_init_crypto(options, nullptr)) throw std::runtime_error("could not start OpenSSL");
}

OptionalApi Load() {
  StartOpenSsl();
  OptionalApi api{};
#ifdef LIBPQ_HAS_ASYNC_CANCEL  // 17
  api.sendPipelineSync = PQsendPipelineSync;
  api.sendClosePrepared = PQsendClosePrepared;
  api.setChunkedRowsMode = PQsetChunkedRowsMode;
  api.cancelCreate = PQcancelCreate;
  api.cancelStart = PQcancelStart;
  api.cancelPoll = PQcancelPoll;
  api.cancelSocket = PQcancelSocket;
  api.cancelFinish = PQcancelFinish;
#endif
#ifdef LIBPQ_HAS_PROMPT_OAUTH_DEVICE  // 18
  api.setAuthDataHook = [](AuthDataHook hook) {
    PQsetAuthDataHook(reinterpret_cast<PQauthDataHook_type>(hook));
  };
  api.getAuthDataHook = [] { return reinterpret_cast<AuthDataHook>(PQgetAuthDataHook()); };
#endif
  api.sslPending = [](const void* ssl) { return SSL_pending(static_cast<const SSL*>(ssl)); };
  api.sslPeek = [](void* ssl, void* to, int size) {
    return SSL_peek(static_cast<SSL*>(ssl), to, size);
  };
  api.sslClearErrors = ERR_clear_error;
  api.sslThreadStop = OPENSSL_thread_stop;
  return api;
}

}  // namespace

const OptionalApi& Optional() {
  static const OptionalApi api = Load();
  return api;
}

std::string ConnectFailure(const PGconn* conn) {
  std::string text = PQerrorMessage(conn);
#ifndef _WIN32  // There, SSPI and LDAP come with the system.
  const auto mentions = [&text](const char* words) { return text.find(words) != text.npos; };
  if (mentions("GSSAPI") && !Kerberos()) {
    text +=
        "Kerberos needs libgssapi_krb5.so.2, which is not installed (Debian: libgssapi-krb5-2)\n";
  } else if (mentions("LDAP structure") && !Ldap()) {
    text += "An LDAP look-up needs OpenLDAP's libldap, which is not installed\n";
  }
#endif
  return text;
}

}  // namespace pqlane
