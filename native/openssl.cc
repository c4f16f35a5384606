#include "openssl.h"

#include "libpq.h"
#include "platform.h"

namespace pqlane {
namespace {

using Procedure = void (*)();

Procedure Find(const char* name) {
  void* const found = FindSymbol(reinterpret_cast<void*>(&PQlibVersion), name);
  return found ? reinterpret_cast<Procedure>(found) : [] {};
}

}  // namespace

void ClearTlsErrors() {
  static const Procedure clear = Find("ERR_clear_error");
  clear();
}

void ReleaseTlsThread() {
  static const Procedure stop = Find("OPENSSL_thread_stop");
  stop();
}

}  // namespace pqlane
