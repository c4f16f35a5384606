import { getTypeParser, setTypeParser } from 'pg-types';
import { builtinOids } from '../types/builtin-types';
import type { Defaults } from './declarations';
import { stockParser } from './results/parsers';

/** Read whenever a client is created, and for `parseInputDatesAsUTC` whenever a Date is sent. */
export const defaults: Defaults = {
  host: 'localhost',
  port: 5432,
  user: process.env[process.platform === 'win32' ? 'USERNAME' : 'USER'],
  ssl: false,
  binary: false,
  client_encoding: '',
  statement_timeout: false,
  // pg has false here too, though @types/pg does not allow it.
  lock_timeout: false as never,
  idle_in_transaction_session_timeout: false as never,
  query_timeout: false as never,
  parseInputDatesAsUTC: false,

  set parseInt8(asNumber: boolean | undefined) {
    for (const [index, oid] of builtinOids.int8.entries()) {
      const parser = asNumber ? getTypeParser(builtinOids.int4[index] as number) : stockParser(oid);
      setTypeParser(oid as number, parser);
    }
  },
};
