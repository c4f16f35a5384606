// Turns the parts of a PGresult into events in a packet.
#pragma once

#include <array>
#include <string>
#include <vector>

#include "libpq/libpq.h"
#include "pack/packet.h"

namespace pqlane {

/** For each column of a binary result, the type that TypeScript expects and how to pack it. */
struct PlannedColumn {
  Oid type;
  uint32_t kinds;
};
using Plan = std::vector<PlannedColumn>;

/** The columns that TypeScript last heard of for one statement. */
class KnownFields {
 public:
  /** Packs a Fields event, unless the result's columns are those of the last call. */
  void PackIfChanged(const PGresult* result, Packet& packet);
  /** What those columns take in a row description. */
  size_t wire_bytes() const { return wire_bytes_; }

 private:
  struct Field {
    std::string name;
    Oid type;
    int modifier;
    Oid table;
    int column;
  };

  bool Matches(const PGresult* result) const;

  std::vector<Field> fields_;
  size_t wire_bytes_ = 0;
  bool reported_ = false;
};

/** The reported settings that a statement's meaning depends on, as TypeScript last had them. */
class KnownSettings {
 public:
  /** Packs a Settings event, unless they are those of the last call. */
  void PackIfChanged(const PGconn* conn, Packet& packet);

 private:
  std::array<std::string, 5> values_;
  bool reported_ = false;
};

/** Packs a Fields event. */
void PackFields(const PGresult* result, Packet& packet);

/** Packs a Parameters event for the result of a Describe. */
void PackParameters(const PGresult* result, Packet& packet);

/**
 * Packs an Unreadable event and returns false unless the result has the formats and types that
 * `plan` expects. A null plan expects text.
 */
bool CheckPlan(const PGresult* result, const Plan* plan, Packet& packet);

/**
 * Packs a Rows event for 1 to `most` rows from `first`, adds what they weigh to `bytes`, and
 * returns how many they are. For a bad value it packs an Unreadable event instead and returns 0.
 * The plan must have been checked.
 */
int PackRows(const PGresult* result, const Plan* plan, int first, int most, Packet& packet,
             size_t& bytes);

/** Packs a Done event. The command's name is left out if it is `last_command`, which is updated. */
void PackDone(PGresult* result, size_t bytes, std::string& last_command, Packet& packet);

/** One field of an error or notice, under its protocol letter. */
struct Diagnostic {
  char code;
  std::string text;
};
using Diagnostics = std::vector<Diagnostic>;

/** The fields of an error or notice. One that libpq made itself has a message alone. */
Diagnostics ReadDiagnostics(const PGresult* result);

/** Packs an event that consists of diagnostics. */
void PackDiagnostics(Event event, const Diagnostics& diagnostics, Packet& packet);

}  // namespace pqlane
