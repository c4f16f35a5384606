// Connection strings, which hold passwords and so must never be quoted in an error.

import { isAbsolute } from 'node:path';
import { addon } from '../../addon';
import { messageOf, UsageError } from '../../errors';
import { checkSql } from '../../sql/sql-text';

/** libpq's connection keywords and their values. */
export type Keywords = Readonly<Record<string, string>>;

/** Keeps libpq's reason, and drops whatever it quotes of the string unless that is a keyword. */
function redact(message: string): string {
  const [reason, ...quoted] = message.trim().split('"');
  if (quoted.length === 0) return reason;
  if (reason === 'missing ') {
    return 'expected a postgres:// URL, or keyword=value pairs';
  }
  const isKeyword = /(?:option|parameter:) $/.test(reason) && /^\w+$/.test(quoted[0]);
  if (isKeyword) return `${reason}"${quoted[0]}"`;
  const brief = /^[\]=:/]$/.test(quoted[0]) ? `"${quoted[0]}"${quoted[1]}` : '';
  return (reason + brief).replace(/:? ?$/, '');
}

/** The keywords that a URL or keyword string sets. Throws UsageError if it is malformed. */
export function parseKeywords(conninfo: string): Keywords {
  checkSql(conninfo, 'the connection string');
  let keywords: Keywords;
  try {
    keywords = addon.parseConninfo(conninfo);
  } catch (error) {
    throw new UsageError(`the connection string is malformed: ${redact(messageOf(error))}`);
  }
  // An unescaped @ or / in a URL's password moves part of it into the host, port or database.
  const strayAt = keywords.host
    ?.split(',')
    .some((host) => !isSocketHost(host) && host.includes('@'));
  if (strayAt || !/^[\d,\s]*$/.test(keywords.port ?? '')) {
    throw new UsageError(
      `the connection string is malformed: invalid ${strayAt ? 'host' : 'port'}; in a URL, percent-encode any @, : or / in the password`,
    );
  }
  return keywords;
}

/** Keywords as a string for libpq, in which every value stays one value. */
export function formatKeywords(keywords: Keywords): string {
  const pairs = Object.entries(keywords).map(([keyword, value]) => {
    if (!/^\w+$/.test(keyword)) throw new UsageError(`"${keyword}" is not a libpq keyword`);
    const text = checkSql(value, `the connection option "${keyword}"`);
    return `${keyword}='${text.replace(/['\\]/g, '\\$&')}'`;
  });
  return pairs.join(' ');
}

/** Server settings as the value of libpq's `options`. Throws UsageError for a bad name or value. */
export function formatSettings(settings: Readonly<Record<string, unknown>>): string {
  const switches = Object.entries(settings).map(([name, value]) => {
    if (!/^[A-Za-z_][\w.$]*$/.test(name)) throw new UsageError(`"${name}" is not a setting's name`);
    const simple = typeof value === 'number' || typeof value === 'boolean';
    const text = checkSql(simple ? String(value) : value, `the setting "${name}"`);
    return `-c ${name}=${text.replace(/[ \t\n\r\f\v\\]/g, '\\$&')}`;
  });
  return switches.join(' ');
}

/** Whether libpq takes this host for a Unix socket. With none, Windows uses TCP to localhost. */
export function isSocketHost(host: string): boolean {
  return host === '' ? process.platform !== 'win32' : host.startsWith('@') || isAbsolute(host);
}
