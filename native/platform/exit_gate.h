// Keeps background threads out of libpq while the process exits: OpenSSL and Kerberos then free
// their state under any thread that is still using it.
#pragma once

namespace pqlane {

/** One thread's leave to use those libraries. Exit waits until no pass is held. */
class ExitPass {
 public:
  ExitPass() = default;
  ExitPass(const ExitPass&) = delete;
  ExitPass& operator=(const ExitPass&) = delete;
  ~ExitPass() { Release(); }

  /** Never returns once the process is exiting. Does nothing if the pass is held. */
  void Acquire();
  /** Does nothing unless the pass is held. */
  void Release();
  bool held() const { return held_; }

 private:
  bool held_ = false;
};

}  // namespace pqlane
