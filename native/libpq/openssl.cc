#include "libpq/openssl.h"

#include "libpq/libpq.h"

namespace pqlane {

void ClearTlsErrors() {
  if (Optional().sslClearErrors) Optional().sslClearErrors();
}

void ReleaseTlsThread() {
  if (Optional().sslThreadStop) Optional().sslThreadStop();
}

}  // namespace pqlane
