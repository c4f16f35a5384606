#include "loop/watcher.h"

namespace pqlane {
namespace {

void OnPoll(uv_poll_t* handle, int status, int events) {
  // On a socket error libuv reports no events. Reading is how libpq learns what happened.
  LoopHandle<uv_poll_t>::ClientOf<Watcher::Listener>(handle).OnReady(status < 0 ||
                                                                     (events & UV_READABLE));
}

void OnIdle(uv_idle_t* handle) {
  LoopHandle<uv_idle_t>::ClientOf<Watcher::Listener>(handle).OnReady(false);
}

void OnTimer(uv_timer_t* handle) {
  LoopHandle<uv_timer_t>::ClientOf<Watcher::Listener>(handle).OnReady(true);
}

}  // namespace

Watcher::Watcher(napi_env env, int socket, Listener& listener)
    : socket_(Descriptor::Duplicate(socket)),
      poll_(env, listener, uv_poll_init_socket, socket_.get()),
      idle_(env, listener, uv_idle_init),
      timer_(env, listener, uv_timer_init) {}

void Watcher::Gather(size_t bytes) {
  if (bytes != low_water_) SetLowWater(socket(), low_water_ = bytes);
  bytes > 0 ? uv_timer_start(timer_.get(), OnTimer, 1, 0) : uv_timer_stop(timer_.get());
}

void Watcher::Want(Interest interest) {
  const int events = (interest.read ? UV_READABLE : 0) | (interest.write ? UV_WRITABLE : 0);
  // Restarting costs system calls, but libuv stops the handle by itself after an error.
  const bool active = uv_is_active(reinterpret_cast<uv_handle_t*>(poll_.get()));
  if (events != (active ? events_ : 0)) {
    events_ = events;
    events ? uv_poll_start(poll_.get(), events, OnPoll) : uv_poll_stop(poll_.get());
  }
  poll_.SetReferenced(interest.referenced);
  interest.soon ? uv_idle_start(idle_.get(), OnIdle) : uv_idle_stop(idle_.get());
}

}  // namespace pqlane
