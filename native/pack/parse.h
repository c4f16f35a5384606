// Parses the text of the common types into the cells that their binary form gives.
#pragma once

#include <string_view>

#include "pack/packet.h"

namespace pqlane {

/** The kinds (see Kind) into which the text of the type with this OID is parsed, or 0 for none. */
uint32_t TextKinds(uint32_t type);

/**
 * Packs text and sets `cell`. If it is the usual text of a value of `kinds`, `cell` is a Parsed
 * one, whose parts are the text and the value. All else, such as infinity, a year BC or anything
 * malformed, stays plain text, so that TypeScript alone decides what is refused.
 */
Fault PackText(uint32_t kinds, std::string_view text, Packet& packet, Cell& cell);

}  // namespace pqlane
