// Valid inputs for test/fuzz/replication.cc: each message, after the description of its table.

/** The letters of the messages that the parser knows. */
export const MESSAGES = 'kBCRYIUDTMO';

const bytes = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
const int16 = (value) => [value >> 8, value];
const int32 = (value) => [...int16(value >> 16), ...int16(value)];
const int64 = (value) => [...int32(0), ...int32(value)];
const sized = (text) => bytes(int32(Buffer.byteLength(text)), text);
const output = (...parts) => bytes('w', Buffer.alloc(24), ...parts);

const TABLE = int32(16384);
/** Type OIDs, and a value of each. */
const COLUMNS = [
  [23, '-1'],
  [25, 'é'.repeat(600)],
  [1184, '2024-02-29 07:00:00.123456+05:30'],
  [3802, '{"a": [1, "b", null]}'],
  [1016, '{1,NULL}'],
];
const count = int16(COLUMNS.length);
const described = COLUMNS.map(([type]) => bytes([1], 'name\0', int32(type), int32(-1)));
const relation = output('R', TABLE, 'public\0docs\0d', count, ...described);
const whole = bytes(count, ...COLUMNS.map(([, text]) => bytes('t', sized(text))));
const partial = bytes(count, 't', sized('1'), 'unnu');

/** The inputs, as Buffers. */
export const streams = [
  bytes('k', int64(1), int64(2), [1]),
  output('B', int64(1), int64(2), int32(3)),
  output('C', [0], int64(1), int64(2), int64(3)),
  output('Y', int32(16385), 'public\0mood\0'),
  output('O', int64(1), 'origin\0'),
  output('I', TABLE, 'N', whole),
  output('U', TABLE, 'N', partial),
  output('U', TABLE, 'O', whole, 'N', partial),
  output('D', TABLE, 'K', partial),
  output('T', int32(2), [3], TABLE, TABLE),
  output('M', [1], int64(1), 'prefix\0', sized('content')),
].map((last) => bytes(...[relation, last].flatMap((message) => [int16(message.length), message])));
