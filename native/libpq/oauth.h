// Hands bearer tokens to libpq 18, which takes them only through one hook for the whole process.
#pragma once

#include <string>

namespace pqlane {

/**
 * While alive, offers a token to whichever connection this thread is opening. A thread opens one at
 * a time, so no connection can get another's token. An empty token offers nothing.
 */
class BearerToken {
 public:
  /** Throws if there is a token and libpq has no OAuth. */
  explicit BearerToken(std::string token);
  BearerToken(const BearerToken&) = delete;
  BearerToken& operator=(const BearerToken&) = delete;
  ~BearerToken();

 private:
  std::string token_;
};

}  // namespace pqlane
