#include "platform/exit_gate.h"

#include <chrono>
#include <condition_variable>
#include <cstdio>
#include <cstdlib>
#include <mutex>

namespace pqlane {
namespace {

/** A step can take any time: the server chooses how long SCRAM's key derivation runs. */
constexpr std::chrono::seconds kPatience{1};

class Gate {
 public:
  /** Never destroyed, since threads outlive static destructors. */
  static Gate& Get() {
    static Gate* const gate = new Gate;
    return *gate;
  }

  void Enter() {
    std::unique_lock lock(mutex_);
    changed_.wait(lock, [this] { return !closed_; });
    inside_++;
  }

  void Leave() {
    const std::lock_guard lock(mutex_);
    if (--inside_ == 0 && closed_) changed_.notify_all();
  }

 private:
  // Exit handlers run in reverse, so this one precedes those of libraries that are already set up.
  Gate() {
#ifdef __GLIBC__
    on_exit(
        [](int status, void*) {
          if (Get().Close()) return;
          // The remaining handlers would crash the thread that is still inside.
          std::fflush(nullptr);
          std::_Exit(status);
        },
        nullptr);
#else
    std::atexit([] { Get().Close(); });
#endif
  }

  /** Lets nobody else in. False if somebody is still inside after a while. */
  bool Close() {
    std::unique_lock lock(mutex_);
    closed_ = true;
    return changed_.wait_for(lock, kPatience, [this] { return inside_ == 0; });
  }

  std::mutex mutex_;
  std::condition_variable changed_;
  int inside_ = 0;
  bool closed_ = false;
};

}  // namespace

void ExitPass::Acquire() {
  if (!held_) Gate::Get().Enter();
  held_ = true;
}

void ExitPass::Release() {
  if (held_) Gate::Get().Leave();
  held_ = false;
}

}  // namespace pqlane
