// Turns the messages of a logical replication stream into cells. They come from the server, so
// every length is checked. lib/replication/stream/messages.ts gives the layouts.
#pragma once

#include <string_view>

#include "pack/packet.h"

namespace pqlane {

/** A TOAST value that the server left out. To a reader of rows it is NULL. */
constexpr Cell kUnchangedCell = Pair(1, -1);

/** The flags of a tuple. */
enum TupleFlag : int32_t { kKeyOnly = 1, kHasUnchanged = 2 };

/** The record that takes the place of a message which cannot be packed. */
constexpr char kFaultRecord = '!';

/** Appends one record for the payload of one CopyData message, whatever its bytes. */
void PackReplicationMessage(std::string_view bytes, Packet& packet);

}  // namespace pqlane
