// Opens connections. Even libpq's polling connect blocks, on DNS, files and key derivation, so all
// of it runs in the background.
#include "binding/connect.h"

#include "binding/addon.h"
#include "binding/background.h"
#include "binding/connection.h"
#include "libpq/oauth.h"
#include "libpq/openssl.h"
#include "libpq/trace.h"
#include "platform/exit_gate.h"
#include "platform/platform.h"

namespace pqlane {
namespace {

std::string Extra(Napi::Value extras, const char* name) {
  if (extras.IsUndefined()) return "";
  const Napi::Value value = extras.As<Napi::Object>().Get(name);
  return value.IsUndefined() ? "" : CString(value);
}

}  // namespace

ConnectRequest::ConnectRequest(Napi::Value conninfo, Napi::Value extras)
    : conninfo(Conninfo(conninfo)),
      oauth_token(Extra(extras, "oauthToken")),
      trace_path(Extra(extras, "trace")) {}

void ConnectRequest::Finish(PGconn* conn) const {
  KeepFromChildren(PQsocket(conn));
  if (!trace_path.empty()) StartTrace(conn, trace_path);
}

Napi::Value LookUp(const Napi::CallbackInfo& info) {
  const std::string host = CString(info[0]);
  return RunInBackground(info[1].As<Napi::Function>(), [host](Background&) -> Background::Outcome {
    return [found = LookUpHost(host)](Napi::Env env) {
      Napi::Array addresses = Napi::Array::New(env);
      for (const std::string& address : found.list) addresses[addresses.Length()] = address;
      Napi::Object result = Napi::Object::New(env);
      result["addresses"] = addresses;
      result["error"] = found.error;
      result["code"] = found.code;
      return result;
    };
  });
}

Napi::Value Connect(const Napi::CallbackInfo& info) {
  const ConnectRequest request(info[0], info[2]);
  const auto work = [request](Background& background) -> Background::Outcome {
    const BearerToken token(request.oauth_token);
    const auto owner = std::make_shared<ConnPtr>(PQconnectStart(request.conninfo.c_str()));
    PGconn* const conn = owner->get();
    if (!conn) throw std::bad_alloc();
    // A failed connect yields only text, and only verbose text has the SQLSTATE.
    PQsetErrorVerbosity(conn, PQERRORS_VERBOSE);
    PQsetNoticeProcessor(conn, [](void*, const char*) {}, nullptr);

    if (PQstatus(conn) == CONNECTION_BAD ||
        !background.Poll([conn] { return PQsocket(conn); },
                         [conn] { return PQconnectPoll(conn); })) {
      throw std::runtime_error(ConnectFailure(conn));
    }
    PQsetErrorVerbosity(conn, PQERRORS_DEFAULT);
    request.Finish(conn);
    return [owner](Napi::Env env) { return Connection::Wrap(env, std::move(*owner)); };
  };
  return RunInBackground(info[1].As<Napi::Function>(), work);
}

Napi::Value Ping(const Napi::CallbackInfo& info) {
  const std::string conninfo = Conninfo(info[0]);
  return RunInBackground(info[1].As<Napi::Function>(), [=](Background&) -> Background::Outcome {
    const ConnectParams params(conninfo);
    ExitPass pass;
    pass.Acquire();
    const PGPing status = PQpingParams(params.keywords, params.values, 1);
    ReleaseTlsThread();
    return [status](Napi::Env env) { return Napi::Number::New(env, status); };
  });
}

}  // namespace pqlane
