// Valid inputs for test/fuzz/decode.cc: each kind by itself, and inside each container.
import { readFileSync } from 'node:fs';

const header = readFileSync(new URL('../../native/pack/protocol.h', import.meta.url), 'utf8');

/** The names of the addon's kinds. The first is number 1. */
export const KINDS = /enum class Kind\b[^{]*{([^}]*)}/.exec(header)[1].match(/(?<=\bk)\w+/g);

const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const words = (...values) => Buffer.from(Int32Array.from(values).buffer).swap32();
const doubles = (...values) => Buffer.from(Float64Array.from(values).buffer).swap64();
const join = (...parts) => Buffer.concat(parts);
const sized = (value) => join(words(value.length), value);

const DOCUMENT = '{"a": [1, -2.5e-3, true, null, {}], "é": "x\\n", "b": {"a": "sixteen letters."}}';

/** The text of a value of each kind whose text is parsed. */
const TEXTS = {
  Text: 'a "b"',
  Bool: 't',
  Int2: '-32768',
  Int4: '2147483647',
  Int8: '-9223372036854775808',
  Numeric: '-12.50',
  Float4: '0.1',
  Float8: '-1.2345678901234567e+25',
  Timestamp: '2024-02-29 23:59:59.123456-03:30',
  JsonTree: DOCUMENT,
};

const SCALARS = {
  Text: ['plain', 'é € 😀 and eight more', 'é'.repeat(400), 'x'.repeat(1100), 'é'.repeat(600)].map(
    (text) => Buffer.from(text),
  ),
  Bool: [hex('01')],
  Int2: [hex('8000')],
  Int4: [words(-1)],
  Int8: [words(-1, 0)],
  Int8Text: [hex('8000 0000 0000 0000')],
  Float4: [hex('3dcc cccd'), hex('7f7f ffff'), hex('0000 0001')],
  Float8: [doubles(0.1), words(-1, 0)],
  Numeric: [
    hex('0002 0000 4000 0002 000c 0d48'),
    hex('0001 0120 0000 0000 0001'),
    hex('0000 0000 c000 0000'),
  ],
  Uuid: [words(1, 2, 3, -4)],
  Bytes: [hex('00ff'), Buffer.alloc(1100, 0xfe)],
  Jsonb: [Buffer.from('\x01{"é": 1}')],
  JsonTree: [Buffer.from(DOCUMENT)],
  JsonbTree: [Buffer.from(`\x01${DOCUMENT}`)],
  Timestamp: [words(-1, -1), hex('7fff ffff ffff ffff')],
  TimeTz: [words(0, 1, -3600)],
  Interval: [words(0, 1, 2, 3)],
  Floats: [doubles(1, 2)],
  Path: [join(hex('01'), words(1), doubles(1, 2))],
  Polygon: [join(words(2), doubles(1, 2, 3, 4))],
};

const CONTAINERS = {
  Array: (value) => join(words(2, 1, 0, 2, 1, 3, 1, -1), ...Array(5).fill(sized(value))),
  Range: (value) => join(hex('02'), sized(value), sized(value)),
  Multirange: (value) => join(words(2), sized(value), sized(value)),
};

const numberOf = (name) => KINDS.indexOf(name) + 1;
const inside = (name, [kinds, value]) => [(kinds << 8) | numberOf(name), CONTAINERS[name](value)];

const texts = Object.entries(TEXTS).flatMap(([name, text]) => [
  [numberOf(name), Buffer.from(text)],
  [(numberOf(name) << 8) | numberOf('Array'), Buffer.from(`{${JSON.stringify(text)},NULL,1}`)],
]);

/** The inputs, as Buffers. */
export const seeds = Object.entries(SCALARS)
  .flatMap(([name, values]) => values.map((value) => [numberOf(name), value]))
  .flatMap((scalar) => {
    const range = inside('Range', scalar);
    const multirange = inside('Multirange', range);
    return [scalar, inside('Array', scalar), range, multirange, inside('Array', multirange)];
  })
  .concat(texts)
  .map(([kinds, value]) => join(words(kinds), value));
