// The object behind pqlane/sync: it joins a BlockingWire to a PacketExporter.
#include <memory>

#include "binding/addon.h"
#include "binding/connect.h"
#include "libpq/blocking_wire.h"
#include "libpq/oauth.h"
#include "libpq/openssl.h"

namespace pqlane {
namespace {

/** lib/addon/index.ts gives the methods' contracts. Being collected closes it. */
class BlockingConnection final : public Napi::ObjectWrap<BlockingConnection> {
 public:
  explicit BlockingConnection(const Napi::CallbackInfo& info)
      : ObjectWrap(info), exporter_(info.Env()) {}

  void Open(const Napi::CallbackInfo& info) {
    if (wire_) throw std::logic_error("the connection is already open");
    const ConnectRequest request(info[0], info[1]);
    const int64_t result_limit = info[2].As<Napi::Number>();
    const BearerToken token(request.oauth_token);
    const ConnectParams params(request.conninfo);
    ConnPtr conn(PQconnectdbParams(params.keywords, params.values, 1));
    ClearTlsErrors();
    if (!conn) throw std::bad_alloc();
    if (PQstatus(conn.get()) != CONNECTION_OK) throw std::runtime_error(ConnectFailure(conn.get()));
    request.Finish(conn.get());
    wire_ = std::make_shared<BlockingWire>(std::move(conn), static_cast<size_t>(result_limit));
  }

  void Run(const Napi::CallbackInfo& info) {
    // The callback may close the connection, which must wait until the answers are packed.
    const std::shared_ptr<BlockingWire> wire = wire_;
    if (!wire) throw std::logic_error("the connection is not open");
    if (wire.use_count() > 2) throw std::logic_error("the connection is in use");
    const uint32_t length = info[1].As<Napi::Number>();
    wire->Run(CommandReader(BytesOf(info[0]).substr(0, length)));

    const Napi::Env env = info.Env();
    for (bool more = true; more;) {
      const Napi::HandleScope scope(env);
      more = wire->Pack(exporter_.Begin());
      const std::vector<napi_value>& arguments = exporter_.Finish();
      // A failure leaves its exception pending, unless the worker is being terminated.
      if (napi_call_function(env, info.This(), info[2], arguments.size(), arguments.data(),
                             nullptr) != napi_ok) {
        return;
      }
    }
  }

  void Close(const Napi::CallbackInfo&) { wire_.reset(); }

 private:
  std::shared_ptr<BlockingWire> wire_;
  /** Its own, since a row's decoder may use this connection in the middle of another's packet. */
  PacketExporter exporter_;
};

}  // namespace

Napi::Function DefineBlockingConnection(Napi::Env env) {
  using Self = BlockingConnection;
  return Self::DefineClass(env, "BlockingConnection",
                           {
                               Self::InstanceMethod<&Self::Open>("open"),
                               Self::InstanceMethod<&Self::Run>("run"),
                               Self::InstanceMethod<&Self::Close>("close"),
                           });
}

}  // namespace pqlane
