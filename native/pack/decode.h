// Turns one binary value into cells. The bytes come from the server, so every length is checked.
#pragma once

#include <string_view>

#include "pack/packet.h"

namespace pqlane {

/**
 * Packs `bytes` as `kinds` says (see Kind) and sets `cell`. A value of several parts appends them
 * to the packet, and `cell` then holds their index and count. `bytes.data()` must not be null.
 */
Fault PackValue(uint32_t kinds, std::string_view bytes, Packet& packet, Cell& cell);

}  // namespace pqlane
