// Asks the server to stop whatever a connection is running.
#pragma once

#include "binding/background.h"

namespace pqlane {

/**
 * Work that delivers a cancel request, with true as its outcome once the server has taken it.
 * It copies what it needs, so `conn` may close meanwhile.
 */
Background::Work PrepareCancel(PGconn* conn);

}  // namespace pqlane
