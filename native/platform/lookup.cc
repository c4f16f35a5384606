#include <uv.h>

#include <algorithm>
#include <memory>

#include "platform/platform.h"

namespace pqlane {

Addresses LookUpHost(const std::string& host) {
  addrinfo hints{};
  hints.ai_socktype = SOCK_STREAM;
  addrinfo* first = nullptr;
  const int status = getaddrinfo(host.c_str(), nullptr, &hints, &first);
  if (status != 0) {
    return {{}, LookUpFailure(status), status == EAI_AGAIN ? "EAI_AGAIN" : "ENOTFOUND"};
  }

  const std::unique_ptr<addrinfo, decltype(&freeaddrinfo)> owner(first, freeaddrinfo);
  Addresses found;
  for (const addrinfo* entry = first; entry; entry = entry->ai_next) {
    char text[NI_MAXHOST];
    const int failed = getnameinfo(entry->ai_addr, static_cast<socklen_t>(entry->ai_addrlen), text,
                                   sizeof text, nullptr, 0, NI_NUMERICHOST);
    if (!failed && std::count(found.list.begin(), found.list.end(), text) == 0) {
      found.list.emplace_back(text);
    }
  }
  return found;
}

}  // namespace pqlane
