// Writes a connection's protocol traffic to a file.
#pragma once

#include <string>

#include "libpq/libpq.h"

namespace pqlane {

/**
 * Appends to the file at `path`, in which `%p` is the backend's process id, until the connection is
 * freed. Call it once connected, so that the login stays out. Throws if the file cannot be opened.
 */
void StartTrace(PGconn* conn, std::string path);

}  // namespace pqlane
