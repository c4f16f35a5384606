// Positions in the write-ahead log, which are bigints here and text for users.

/** A position. 0 means none. */
export type Lsn = bigint;

/** Whether `value` is a position as the server prints it. */
export function isLsn(value: unknown): value is string {
  return typeof value === 'string' && /^[0-9A-F]{1,8}\/[0-9A-F]{1,8}$/i.test(value);
}

/** Reads text that `isLsn` accepts. */
export function parseLsn(text: string): Lsn {
  const [high, low] = text.split('/');
  return (BigInt(`0x${high}`) << 32n) | BigInt(`0x${low}`);
}

const OCTETS = Array.from({ length: 256 }, (_, octet) => octet.toString(16).toUpperCase());
const PADDED = OCTETS.map((digits) => digits.padStart(2, '0'));

// Every transaction pays for this, and toString(16) on a large number is several times slower.
const hex = (word: number): string =>
  word < 256 ? OCTETS[word] : hex(word >>> 8) + PADDED[word & 0xff];

/** A position as the server prints it. */
export function formatLsn(lsn: Lsn): string {
  return `${hex(Number(BigInt.asUintN(32, lsn >> 32n)))}/${hex(Number(BigInt.asUintN(32, lsn)))}`;
}

/** The later of two positions. */
export const later = (first: Lsn, second: Lsn): Lsn => (first > second ? first : second);
