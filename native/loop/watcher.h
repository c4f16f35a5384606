// Waits for a socket on the event loop. Knows nothing of libpq.
#pragma once

#include "loop/loop_handle.h"
#include "platform/platform.h"

namespace pqlane {

/** Calls its listener when a socket is ready, or on the loop's next turn if asked to. */
class Watcher {
 public:
  class Listener : public LoopClient {
   public:
    /** May destroy the watcher. */
    virtual void OnReady(bool readable) = 0;

   protected:
    ~Listener() = default;
  };

  /** What to wait for. */
  struct Interest {
    bool read;
    bool write;
    /** Be called on the next turn, whatever the socket does. */
    bool soon;
    /** Keep the process alive meanwhile. */
    bool referenced;
  };

  /** Watches a copy of `socket`: libpq closes its own at will, which libuv does not survive. */
  Watcher(napi_env env, int socket, Listener& listener);

  void Want(Interest interest);
  /** Waits for this much input, or a millisecond, before the next call. With 0, any input will do.
   */
  void Gather(size_t bytes);
  int socket() const { return socket_.get(); }

 private:
  // Destroyed last: libuv must have let go of the descriptor before it is closed.
  Descriptor socket_;
  LoopHandle<uv_poll_t> poll_;
  LoopHandle<uv_idle_t> idle_;
  LoopHandle<uv_timer_t> timer_;
  int events_ = 0;
  size_t low_water_ = 0;
};

}  // namespace pqlane
