// Builds and splits the messages that a server sends.

export const int16 = (value: number) => Buffer.from([value >> 8, value]);
export const int32 = (value: number) => Buffer.from([value >> 24, value >> 16, value >> 8, value]);
export const cstring = (text: string) => Buffer.from(`${text}\0`);

/** A message of this type, with the right length. */
export function message(type: string, ...parts: Buffer[]): Buffer {
  const body = Buffer.concat(parts);
  return Buffer.concat([Buffer.from(type, 'latin1'), int32(body.length + 4), body]);
}

export const typeOf = (whole: Buffer) => String.fromCharCode(whole[0]);
export const bodyOf = (whole: Buffer) => whole.subarray(5);

/** The message under a length that is not its own. */
export const withLength = (whole: Buffer, length: number) =>
  Buffer.concat([whole.subarray(0, 1), int32(length), bodyOf(whole)]);

export const ready = (status = 'I') => message('Z', Buffer.from(status));
export const complete = (tag: string) => message('C', cstring(tag));

export const dataRow = (...values: Buffer[]) =>
  message('D', int16(values.length), ...values.flatMap((value) => [int32(value.length), value]));

/** Describes a column of each type. Format 1 is binary. */
export function rowDescription(oids: number[], format = 0) {
  const column = (oid: number, index: number) => [
    cstring(`c${index}`),
    Buffer.alloc(6),
    int32(oid),
    int16(-1),
    int32(-1),
    int16(format),
  ];
  return message('T', int16(oids.length), ...oids.flatMap(column));
}

export function errorResponse(severity: string, code: string, text: string) {
  const fields = [`S${severity}`, `V${severity}`, `C${code}`, `M${text}`, ''];
  return message('E', ...fields.map(cstring));
}

/** A function that takes a stream's chunks, and gives the messages that each one completes. */
export function splitter() {
  let rest = Buffer.alloc(0);
  return (chunk: Buffer) => {
    const messages: Buffer[] = [];
    rest = Buffer.concat([rest, chunk]);
    while (rest.length >= 5 && rest.length > rest.readInt32BE(1)) {
      messages.push(rest.subarray(0, 1 + rest.readInt32BE(1)));
      rest = rest.subarray(1 + rest.readInt32BE(1));
    }
    return messages;
  };
}
