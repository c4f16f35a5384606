#include "binding/connection.h"

#include "binding/addon.h"
#include "binding/cancel.h"
#include "platform/platform.h"

namespace pqlane {
namespace {

Napi::Value OptionalString(Napi::Env env, const char* text) {
  return text ? Napi::String::New(env, text) : env.Undefined();
}

}  // namespace

Napi::Function Connection::Define(Napi::Env env) {
  return DefineClass(env, "NativeConnection",
                     {
                         InstanceMethod<&Connection::Start>("start"),
                         InstanceMethod<&Connection::Send>("send"),
                         InstanceMethod<&Connection::PutCopyData>("putCopyData"),
                         InstanceMethod<&Connection::EndCopy>("endCopy"),
                         InstanceMethod<&Connection::SetPaused>("setPaused"),
                         InstanceMethod<&Connection::SetKeepAlive>("setKeepAlive"),
                         InstanceMethod<&Connection::Cancel>("cancel"),
                         InstanceMethod<&Connection::Info>("info"),
                         InstanceMethod<&Connection::Address>("address"),
                         InstanceMethod<&Connection::Setting>("setting"),
                         InstanceMethod<&Connection::HasInput>("hasInput"),
                         InstanceMethod<&Connection::Close>("close"),
                     });
}

Napi::Value Connection::Wrap(Napi::Env env, ConnPtr conn) {
  const Napi::Object object = AddonState::Of(env).connection_class.New({});
  Unwrap(object)->established_ = std::move(conn);
  return object;
}

Wire& Connection::wire() {
  if (!watcher_) throw std::logic_error("the connection is not open");
  return *wire_;
}

void Connection::Start(const Napi::CallbackInfo& info) {
  if (!established_) throw std::logic_error("the connection was already started");
  const int64_t result_limit = info[1].As<Napi::Number>();
  on_packet_ = Napi::Persistent(info[0].As<Napi::Function>());
  wire_.emplace(std::move(established_), static_cast<size_t>(result_limit));
  watcher_.emplace(info.Env(), PQsocket(wire_->conn()), static_cast<Listener&>(*this));
  self_ = Napi::Persistent(info.This().As<Napi::Object>());
  Watch();
}

Napi::Value Connection::Send(const Napi::CallbackInfo& info) {
  Wire& open = wire();
  const uint32_t length = info[1].As<Napi::Number>();
  try {
    open.Send(CommandReader(BytesOf(info[0]).substr(0, length)), watcher_->socket());
  } catch (const std::exception& error) {
    // Some of the commands may have gone out, so the two sides no longer agree on what is pending.
    open.Fail(error.what());
  }
  Watch();
  return Napi::Boolean::New(info.Env(), !open.blocked());
}

Napi::Value Connection::PutCopyData(const Napi::CallbackInfo& info) {
  wire().PutCopyData(BytesOf(info[0]));
  Watch();
  return Napi::Boolean::New(info.Env(), !wire_->blocked());
}

void Connection::EndCopy(const Napi::CallbackInfo& info) {
  wire().EndCopy(info[0].IsUndefined() ? nullptr : CString(info[0]).c_str());
  Watch();
}

void Connection::SetPaused(const Napi::CallbackInfo& info) {
  paused_ = info[0].As<Napi::Boolean>();
  if (watcher_) watcher_->Gather(0);
  Watch();
}

void Connection::SetKeepAlive(const Napi::CallbackInfo& info) {
  keep_alive_ = info[0].As<Napi::Boolean>();
  Watch();
}

Napi::Value Connection::Cancel(const Napi::CallbackInfo& info) {
  return RunInBackground(info[0].As<Napi::Function>(), PrepareCancel(wire().conn()));
}

Napi::Value Connection::Info(const Napi::CallbackInfo& info) {
  const Napi::Env env = info.Env();
  PGconn* const conn = wire().conn();
  Napi::Object object = Napi::Object::New(env);
  object["backendPid"] = PQbackendPID(conn);
  object["serverVersion"] = PQserverVersion(conn);
  object["host"] = OptionalString(env, PQhost(conn));
  object["port"] = OptionalString(env, PQport(conn));
  object["user"] = OptionalString(env, PQuser(conn));
  object["database"] = OptionalString(env, PQdb(conn));
  if (PQsslInUse(conn)) {
    object["tlsProtocol"] = OptionalString(env, PQsslAttribute(conn, "protocol"));
    object["tlsCipher"] = OptionalString(env, PQsslAttribute(conn, "cipher"));
  }
  return object;
}

Napi::Value Connection::Address(const Napi::CallbackInfo& info) {
  return OptionalString(info.Env(), PQhostaddr(wire().conn()));
}

Napi::Value Connection::Setting(const Napi::CallbackInfo& info) {
  return OptionalString(info.Env(), PQparameterStatus(wire().conn(), CString(info[0]).c_str()));
}

Napi::Value Connection::HasInput(const Napi::CallbackInfo& info) {
  char first = 0;
  const bool has = wire().failed() || PeekBytes(PQsocket(wire_->conn()), &first, 1) >= 0;
  return Napi::Boolean::New(info.Env(), has);
}

void Connection::Close(const Napi::CallbackInfo&) { OnTeardown(); }

void Connection::OnTeardown() {
  watcher_.reset();
  wire_.reset();
  established_.reset();
  on_packet_.Reset();
  self_.Reset();
}

void Connection::Watch() {
  if (!watcher_) return;
  const bool reading = !paused_ || wire_->failed();
  watcher_->Want({reading, reading && wire_->blocked(), reading && wire_->ready(),
                  keep_alive_ || wire_->expecting()});
}

void Connection::OnReady(bool readable) {
  const Napi::Env env = Env();
  const Napi::HandleScope scope(env);
  PacketExporter& exporter = AddonState::Of(env).exporter;
  const std::vector<napi_value>* arguments = nullptr;
  try {
    Packet& packet = exporter.Begin();
    wire_->Receive(readable, packet);
    if (packet.size() > 0) arguments = &exporter.Finish();
  } catch (const std::exception& error) {
    // Events were lost. The next turn reports the failure, unless that is what just failed.
    if (wire_->failed()) return OnTeardown();
    wire_->Fail(error.what());
  }
  Watch();
  // The server writes each answer by itself, and waking for each costs more than reading it does.
  watcher_->Gather(wire_->BytesWorthAwaiting(arguments != nullptr));
  // The callback may close the connection and have it collected, so nothing follows it.
  if (arguments) CallFromLoop(env, on_packet_.Value(), arguments->size(), arguments->data());
}

}  // namespace pqlane
