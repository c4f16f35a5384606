// libpq may be bound to Node's own OpenSSL, and must leave nothing behind in it.
#pragma once

namespace pqlane {

/** Empties this thread's error queue. node:crypto would take what libpq left there for its own. */
void ClearTlsErrors();

/** Frees this thread's state now, which OpenSSL would otherwise do unseen as the thread ends. */
void ReleaseTlsThread();

}  // namespace pqlane
