// Parses JSON into cells, from which JavaScript builds objects much faster than JSON.parse does.
#pragma once

#include <string_view>

#include "pack/packet.h"

namespace pqlane {

/**
 * Appends a document's values (see JsonTag) and sets `cell` to point at the first. Returns false,
 * with no cell appended, for whatever is better left to JSON.parse: anything invalid, very large
 * or deep, with objects that look like dictionaries, or with a number that a double may not hold.
 */
bool PackJson(std::string_view text, Packet& packet, Cell& cell);

}  // namespace pqlane
