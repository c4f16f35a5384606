// A libuv handle whose closing is safe at any time, including while a worker is being terminated.
#pragma once

#include <node_api.h>
#include <uv.h>

#include <memory>
#include <stdexcept>

namespace pqlane {

/** Something that holds LoopHandles. */
class LoopClient {
 public:
  /** The environment is ending. Must destroy every LoopHandle, without calling JavaScript. */
  virtual void OnTeardown() = 0;

 protected:
  ~LoopClient() = default;
};

/**
 * Owns a libuv handle whose `data` is its LoopClient. libuv frees handles a turn late, so the
 * storage outlives this object, and an async cleanup hook keeps the environment's loop running
 * until then.
 */
template <typename Handle>
class LoopHandle {
 public:
  /** Calls `init(loop, handle, arguments...)`. Throws if that fails. */
  template <typename Init, typename... Arguments>
  LoopHandle(napi_env env, LoopClient& client, Init init, Arguments... arguments) {
    auto storage = std::make_unique<Storage>();
    uv_loop_t* loop = nullptr;
    if (napi_get_uv_event_loop(env, &loop) != napi_ok) throw std::runtime_error("no event loop");
    const int status = init(loop, &storage->handle, arguments...);
    if (status < 0) throw std::runtime_error(uv_strerror(status));
    storage->handle.data = storage->client = &client;
    storage_ = storage.release();
    napi_add_async_cleanup_hook(env, OnCleanup, storage_, &storage_->hook);
  }
  LoopHandle(const LoopHandle&) = delete;
  LoopHandle& operator=(const LoopHandle&) = delete;

  ~LoopHandle() {
    storage_->client = nullptr;
    storage_->handle.data = storage_;
    uv_close(base(), [](uv_handle_t* handle) {
      const std::unique_ptr<Storage> storage(static_cast<Storage*>(handle->data));
      if (storage->hook) napi_remove_async_cleanup_hook(storage->hook);
    });
  }

  Handle* get() const { return &storage_->handle; }
  /** Whether the handle, while active, keeps the process alive. */
  void SetReferenced(bool referenced) const { referenced ? uv_ref(base()) : uv_unref(base()); }

  /** The client of a handle that libuv passed to a callback. */
  template <typename Client>
  static Client& ClientOf(Handle* handle) {
    return *static_cast<Client*>(static_cast<LoopClient*>(handle->data));
  }

 private:
  struct Storage {
    Handle handle;
    LoopClient* client;
    napi_async_cleanup_hook_handle hook;
  };

  static void OnCleanup(napi_async_cleanup_hook_handle, void* storage) {
    if (LoopClient* client = static_cast<Storage*>(storage)->client) client->OnTeardown();
  }

  uv_handle_t* base() const { return reinterpret_cast<uv_handle_t*>(get()); }

  Storage* storage_;
};

}  // namespace pqlane
