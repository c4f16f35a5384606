// What the polling and the blocking way of connecting have in common.
#pragma once

#include <napi.h>

#include <string>

#include "libpq/libpq.h"

namespace pqlane {

/** One attempt to connect, copied out of JavaScript so that any thread can read it. */
struct ConnectRequest {
  /** `extras` is lib/addon/index.ts's ConnectExtras, or undefined. */
  ConnectRequest(Napi::Value conninfo, Napi::Value extras);

  /** Applies what is left to do once `conn` is established. */
  void Finish(PGconn* conn) const;

  std::string conninfo;
  /** Each is empty if it was not given. */
  std::string oauth_token;
  std::string trace_path;
};

/** A connection string as the arrays that libpq takes, to be passed with expand_dbname. */
struct ConnectParams {
  explicit ConnectParams(const std::string& conninfo) : values{conninfo.c_str(), nullptr} {}

  const char* const keywords[2] = {"dbname", nullptr};
  const char* const values[2];
};

}  // namespace pqlane
