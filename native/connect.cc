// Opens connections. Even libpq's polling connect blocks, on DNS, files and key derivation, so all
// of it runs in the background.
#include "addon.h"
#include "background.h"
#include "connection.h"
#include "platform.h"

namespace pqlane {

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
  const std::string conninfo = CString(info[0]);
  const auto work = [conninfo](Background& background) -> Background::Outcome {
    const auto owner = std::make_shared<ConnPtr>(PQconnectStart(conninfo.c_str()));
    PGconn* const conn = owner->get();
    if (!conn) throw std::bad_alloc();
    // A failed connect yields only text, and only verbose text has the SQLSTATE.
    PQsetErrorVerbosity(conn, PQERRORS_VERBOSE);
    PQsetNoticeProcessor(conn, [](void*, const char*) {}, nullptr);

    if (PQstatus(conn) == CONNECTION_BAD ||
        !background.Poll([conn] { return PQsocket(conn); },
                         [conn] { return PQconnectPoll(conn); })) {
      throw std::runtime_error(PQerrorMessage(conn));
    }
    PQsetErrorVerbosity(conn, PQERRORS_DEFAULT);
    return [owner](Napi::Env env) { return Connection::Wrap(env, std::move(*owner)); };
  };
  return RunInBackground(info[1].As<Napi::Function>(), work);
}

}  // namespace pqlane
