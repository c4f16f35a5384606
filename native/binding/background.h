// Runs blocking work on a thread of its own. libuv's pool has four threads that the whole process
// shares, and a silent server or resolver would hold them all.
#pragma once

#include <napi.h>

#include <functional>
#include <memory>

#include "libpq/libpq.h"

namespace pqlane {

/** What background work may do besides compute. */
class Background {
 public:
  /** Runs on the event loop once the work is done, and gives the callback's value. */
  using Outcome = std::function<Napi::Value(Napi::Env)>;
  using Work = std::function<Outcome(Background&)>;

  /**
   * Drives one of libpq's polling state machines to its end, starting with a wait for writing.
   * False if it failed or the task was abandoned.
   */
  virtual bool Poll(const std::function<int()>& socket,
                    const std::function<PostgresPollingStatusType()>& step) = 0;

 protected:
  ~Background() = default;
};

/**
 * Starts `work`, and later calls `callback(errorText, value)` on the event loop. Returns a function
 * that abandons the task: no callback follows, and the work ends at its next wait.
 */
Napi::Value RunInBackground(Napi::Function callback, Background::Work work);

}  // namespace pqlane
