// Binary numbers whose value in JavaScript is defined by how the server would print them.
#pragma once

#include <string_view>

#include "pack/packet.h"

namespace pqlane {

/** The double that the server's text for this float4 parses to: 0.1f gives 0.1. */
double WidenFloat4(float value);

/** Stores a binary numeric as the text that the server prints for it. */
Fault PackNumeric(std::string_view bytes, Packet& packet, Cell& cell);

}  // namespace pqlane
