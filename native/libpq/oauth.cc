#include "libpq/oauth.h"

#include <mutex>
#include <stdexcept>

#include "libpq/libpq.h"

namespace pqlane {
namespace {

/** PQAUTHDATA_OAUTH_BEARER_TOKEN and the layout of its request, which headers before 18 lack. */
constexpr int kBearerTokenRequest = 1;
struct BearerRequest {
  const char* discovery_url;
  const char* scope;
  void (*async)();
  void (*cleanup)();
  char* token;
  void* user;
};

thread_local char* offered = nullptr;
/** Other users of libpq in this process keep their own flow. */
AuthDataHook previous_hook = nullptr;

int OnAuthData(int type, PGconn* conn, void* data) {
  if (!offered) return previous_hook(type, conn, data);
  if (type != kBearerTokenRequest) return 0;
  static_cast<BearerRequest*>(data)->token = offered;
  return 1;
}

}  // namespace

BearerToken::BearerToken(std::string token) : token_(std::move(token)) {
  if (token_.empty()) return;
  const OptionalApi& api = Optional();
  if (!api.setAuthDataHook || !api.getAuthDataHook) {
    throw std::runtime_error("OAuth needs libpq 18 or later");
  }
  static std::once_flag installed;
  std::call_once(installed, [&api] {
    previous_hook = api.getAuthDataHook();
    api.setAuthDataHook(OnAuthData);
  });
  offered = token_.data();
}

BearerToken::~BearerToken() { offered = nullptr; }

}  // namespace pqlane
