// The numbers that C++ and TypeScript agree on. lib/addon/protocol.ts mirrors them and gives the
// layouts.
#pragma once

#include <cstdint>

namespace pqlane {

/** A command from TypeScript. */
enum class Op : uint32_t {
  kPrepare,
  kDescribe,
  kClose,
  kExecutePrepared,
  kExecuteText,
  kSimple,
  kSync,
  kResetSlot,
  kSetPlan,
};

enum ExecuteFlag : uint32_t { kBinary = 1, kStreamed = 2 };

/** How a parameter is written in a command. */
enum class ParamTag : uint32_t { kNull, kInt32, kFloat64, kText, kBinary };

/** A record in a packet for TypeScript. */
enum class Event : int32_t {
  kRows,
  kDone,
  kSync,
  kAck,
  kFields,
  kParameters,
  kError,
  kSkipped,
  kSyncError,
  kUnreadable,
  kTooLarge,
  kNotice,
  kNotification,
  kCopyIn,
  kCopyOut,
  kCopyData,
  kCopyFailed,
  kWritable,
  kClosed,
  kReplication,
  kSettings,
};

enum DoneFlag : int32_t { kNewCommand = 1, kHasColumns = 2 };

/** Set in a Sync event when client_encoding is no longer UTF8. */
constexpr int32_t kEncodingChanged = 0x100;

/** How a binary value becomes a cell. A container has its element's kind in the next byte up. */
enum class Kind : uint8_t {
  kText = 1,
  kBool,
  kInt2,
  kInt4,
  kInt8,
  kInt8Text,
  kFloat4,
  kFloat8,
  kNumeric,
  kUuid,
  kBytes,
  kJsonb,
  kTimestamp,
  kTimeTz,
  kInterval,
  kFloats,
  kPath,
  kPolygon,
  kArray,
  kRange,
  kMultirange,
  kJsonTree,
  kJsonbTree,
};

/** The high word of a value in a parsed JSON document, unless that is a string with no escapes. */
enum class JsonTag : int32_t { kObject = -7, kArray, kEscaped, kDouble, kInteger, kBoolean, kNull };

/** Why a value could not be packed. */
enum class Fault : int32_t { kNone, kMalformed, kInvalidUtf8, kTooLong, kShapeChanged };

}  // namespace pqlane
