// Turns the messages of a logical replication stream into cells. They come from the server, so
// every length is checked. lib/replication/stream/messages.ts gives the layouts.
#pragma once

#include <string_view>
#include <unordered_map>
#include <vector>

#include "pack/packet.h"

namespace pqlane {

/** A TOAST value that the server left out. To a reader of rows it is NULL. */
constexpr Cell kUnchangedCell = Pair(1, -1);

/** The flags of a tuple. */
enum TupleFlag : int32_t { kKeyOnly = 1, kHasUnchanged = 2 };

/** The record that takes the place of a message which cannot be packed. */
constexpr char kFaultRecord = '!';

/** For each table that a stream has described, the kinds that its columns' text is parsed into. */
using TableKinds = std::unordered_map<uint32_t, std::vector<uint32_t>>;

/** Appends one record for the payload of one CopyData message, whatever its bytes. */
void PackReplicationMessage(std::string_view bytes, TableKinds& tables, Packet& packet);

}  // namespace pqlane
