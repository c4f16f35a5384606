#include "pack/pack.h"

#include <charconv>

#include "pack/decode.h"
#include "pack/parse.h"

namespace pqlane {
namespace {

/** What libpq spends on a value besides its bytes; a fair guess for V8 too. */
constexpr size_t kBytesPerValue = 16;

void PackUnreadable(Fault fault, int column, Packet& packet) {
  packet.Push(Event::kUnreadable, static_cast<int>(fault));
  packet.Push(Pair(column, 0));
}

}  // namespace

bool KnownFields::Matches(const PGresult* result) const {
  const int count = PQnfields(result);
  if (!reported_ || static_cast<size_t>(count) != fields_.size()) return false;
  for (int i = 0; i < count; i++) {
    const Field& field = fields_[i];
    if (field.type != PQftype(result, i) || field.table != PQftable(result, i) ||
        field.column != PQftablecol(result, i) || field.modifier != PQfmod(result, i) ||
        std::strcmp(field.name.c_str(), PQfname(result, i)) != 0) {
      return false;
    }
  }
  return true;
}

void KnownFields::PackIfChanged(const PGresult* result, Packet& packet) {
  if (Matches(result)) return;
  fields_.clear();
  for (int i = 0; i < PQnfields(result); i++) {
    fields_.push_back({PQfname(result, i), PQftype(result, i), PQfmod(result, i),
                       PQftable(result, i), PQftablecol(result, i)});
  }
  constexpr size_t kBytesBesideName = 19;
  wire_bytes_ = 0;
  for (const Field& field : fields_) wire_bytes_ += field.name.size() + kBytesBesideName;
  reported_ = true;
  PackFields(result, packet);
}

void KnownSettings::PackIfChanged(const PGconn* conn, Packet& packet) {
  // Only a server of version 18 or later reports search_path.
  static constexpr std::array kNames{"TimeZone", "DateStyle", "IntervalStyle",
                                     "standard_conforming_strings", "search_path"};
  for (size_t i = 0; i < values_.size(); i++) {
    const char* const value = PQparameterStatus(conn, kNames[i]);
    if (!value || values_[i] == value) continue;
    values_[i] = value;
    reported_ = false;
  }
  if (reported_) return;
  reported_ = true;
  packet.Push(Event::kSettings, PQbackendPID(conn));
  packet.Push(packet.Message(values_[0]));
  packet.Push(packet.Message(values_[1]));
  packet.Push(packet.Message(values_[2] + ' ' + values_[3] + ' ' + values_[4]));
}

void PackFields(const PGresult* result, Packet& packet) {
  const int count = PQnfields(result);
  packet.Push(Event::kFields, count);
  for (int i = 0; i < count; i++) {
    packet.Push(packet.Message(PQfname(result, i)));
    packet.Push(Pair(PQftype(result, i), PQfmod(result, i)));
    packet.Push(Pair(PQftable(result, i), PQftablecol(result, i)));
  }
}

void PackParameters(const PGresult* result, Packet& packet) {
  const int count = PQnparams(result);
  packet.Push(Event::kParameters, count);
  for (int i = 0; i < count; i++) packet.Push(Pair(PQparamtype(result, i), 0));
}

bool CheckPlan(const PGresult* result, const Plan* plan, Packet& packet) {
  const int count = PQnfields(result);
  bool fits = !plan || plan->size() == static_cast<size_t>(count);
  for (int i = 0; fits && i < count; i++) {
    fits = plan ? PQfformat(result, i) == 1 && PQftype(result, i) == (*plan)[i].type
                : PQfformat(result, i) == 0;
  }
  if (!fits) PackUnreadable(Fault::kShapeChanged, -1, packet);
  return fits;
}

int PackRows(const PGresult* result, const Plan* plan, int first, int most, Packet& packet,
             size_t& bytes) {
  const int columns = PQnfields(result);
  const size_t start = packet.Reserve(2 + static_cast<size_t>(most) * columns);
  const size_t inflated = packet.inflated();
  size_t index = start + 2;
  size_t weight = 0;
  std::vector<uint32_t> text_kinds(plan ? 0 : columns);
  for (size_t i = 0; i < text_kinds.size(); i++)
    text_kinds[i] = TextKinds(PQftype(result, static_cast<int>(i)));

  int row = first;
  for (; row < first + most && packet.inflated() - inflated < Packet::kFullBytes; row++) {
    for (int column = 0; column < columns; column++) {
      const size_t length = PQgetlength(result, row, column);
      Cell cell = kNullCell;
      if (length > 0 || !PQgetisnull(result, row, column)) {
        const std::string_view value(PQgetvalue(result, row, column), length);
        const Fault fault = plan ? PackValue((*plan)[column].kinds, value, packet, cell)
                                 : PackText(text_kinds[column], value, packet, cell);
        if (fault != Fault::kNone) {
          packet.Truncate(start);
          PackUnreadable(fault, column, packet);
          return 0;
        }
        weight += length;
      }
      packet.Set(index++, cell);
    }
  }
  const int count = row - first;
  packet.Set(start, Pair(static_cast<int>(Event::kRows), count));
  packet.Set(start + 1, Pair(packet.size(), 0));
  bytes += weight + (packet.inflated() - inflated) + (columns + 1) * kBytesPerValue * count;
  return count;
}

void PackDone(PGresult* result, size_t bytes, std::string& last_command, Packet& packet) {
  // A tag is the command's name and then its numbers, of which the last counts rows.
  const std::string_view tag = PQcmdStatus(result);
  const std::string_view command = tag.substr(0, tag.find_last_not_of(" 0123456789") + 1);
  int64_t rows = -1;
  if (command.size() < tag.size()) {
    std::from_chars(tag.data() + (tag.rfind(' ') + 1), tag.data() + tag.size(), rows);
  }
  const bool changed = command != last_command;
  const int status = PQresultStatus(result);
  const bool has_columns = status == PGRES_TUPLES_OK || status == kTuplesChunk;
  packet.Push(Event::kDone, (changed ? kNewCommand : 0) | (has_columns ? kHasColumns : 0));
  packet.Push(Number(static_cast<double>(rows)));
  packet.Push(Number(static_cast<double>(bytes)));
  if (changed) {
    last_command = command;
    packet.Push(packet.Message(command));
  }
  packet.SealBlocks();
}

Diagnostics ReadDiagnostics(const PGresult* result) {
  Diagnostics found;
  for (const char code : std::string_view("SVCMDHPpqWstcdnFLR")) {
    if (const char* text = PQresultErrorField(result, code)) found.push_back({code, text});
  }
  if (!PQresultErrorField(result, PG_DIAG_MESSAGE_PRIMARY)) {
    found.push_back({PG_DIAG_MESSAGE_PRIMARY, PQresultErrorMessage(result)});
  }
  return found;
}

void PackDiagnostics(Event event, const Diagnostics& diagnostics, Packet& packet) {
  packet.SealBlocks();
  packet.Push(event, diagnostics.size());
  for (const Diagnostic& field : diagnostics) {
    packet.Push(Pair(field.code, 0));
    packet.Push(packet.Message(field.text));
  }
}

}  // namespace pqlane
