// Owning handles for libpq's objects, and the functions that only newer versions have.
#pragma once

#include <libpq-fe.h>

#include <memory>
#include <string>

struct pg_cancel_conn;

namespace pqlane {

/** A unique_ptr deleter that calls `Release`. */
template <auto Release>
struct Deleter {
  template <typename T>
  void operator()(T* handle) const {
    Release(handle);
  }
};

using ConnPtr = std::unique_ptr<PGconn, Deleter<PQfinish>>;
using ResultPtr = std::unique_ptr<PGresult, Deleter<PQclear>>;
using OptionsPtr = std::unique_ptr<PQconninfoOption, Deleter<PQconninfoFree>>;
template <typename T>
using MemoryPtr = std::unique_ptr<T, Deleter<PQfreemem>>;

/** PGRES_TUPLES_CHUNK, which headers before 17 lack. */
constexpr int kTuplesChunk = 12;

/** PQauthDataHook_type, which headers before 18 lack. `type` is a PGauthData. */
using AuthDataHook = int (*)(int type, PGconn*, void* data);

/** Functions that the loaded libpq may lack, whatever the build's headers said. Null if absent. */
struct OptionalApi {
  int (*sendPipelineSync)(PGconn*);
  int (*sendClosePrepared)(PGconn*, const char*);
  int (*setChunkedRowsMode)(PGconn*, int);
  pg_cancel_conn* (*cancelCreate)(PGconn*);
  int (*cancelStart)(pg_cancel_conn*);
  PostgresPollingStatusType (*cancelPoll)(pg_cancel_conn*);
  int (*cancelSocket)(const pg_cancel_conn*);
  void (*cancelFinish)(pg_cancel_conn*);
  void (*setAuthDataHook)(AuthDataHook);
  AuthDataHook (*getAuthDataHook)();
  // SSL_pending, SSL_peek, ERR_clear_error and OPENSSL_thread_stop, of libpq's OpenSSL.
  int (*sslPending)(const void*);
  int (*sslPeek)(void*, void*, int);
  void (*sslClearErrors)();
  void (*sslThreadStop)();
};

/**
 * Looks the optional functions up on first use, which must come before any connection. Safe on any
 * thread. Throws if libpq would crash on its first TLS connection.
 */
const OptionalApi& Optional();

/** Why a connection could not be opened. */
std::string ConnectFailure(const PGconn* conn);

}  // namespace pqlane
