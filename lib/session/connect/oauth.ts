// The rules for logging in with an OAuth bearer token.

import { addon } from '../../addon';
import { UsageError } from '../../errors';
import { isSocketHost, type Keywords } from './conninfo';

/** RFC 6750's b64token. Anything else could add fields to the SASL message. */
const BEARER_TOKEN = /^[\w.~+/-]+=*$/;
const WAIVER = 'to send the token unprotected, set oauthWithoutTls: true';

/** Throws UsageError unless the loaded libpq has OAuth. */
export function requireOAuth(): void {
  if (addon.hasOAuth) return;
  const version = `${Math.floor(addon.libpqVersion / 10_000)}.${addon.libpqVersion % 10_000}`;
  throw new UsageError(`oauthToken needs libpq 18 or later, but libpq ${version} is loaded`);
}

/** Gives back what the `oauthToken` function gave, or throws without showing it. */
export function checkToken(token: string): string {
  if (BEARER_TOKEN.test(token)) return token;
  throw new UsageError('a token must be one word of base64 or URL-safe text, without "Bearer"');
}

/** The keywords that keep a token off an unencrypted socket, which libpq itself would allow. */
export function oauthKeywords(resolved: Keywords, withoutTls: boolean): Keywords {
  if (!resolved.oauth_issuer || !resolved.oauth_client_id) {
    throw new UsageError('oauthToken needs the libpq keywords oauth_issuer and oauth_client_id');
  }
  if (withoutTls) return {};
  const { sslmode, host = '', hostaddr = '' } = resolved;
  if (sslmode === 'disable') {
    throw new UsageError(`oauthToken requires TLS, but sslmode is "disable"; ${WAIVER}`);
  }
  const addresses = hostaddr.split(',');
  const hosts = host.split(',');
  const count = Math.max(hosts.length, addresses.length);
  for (let index = 0; index < count; index++) {
    if (addresses[index] || !isSocketHost(hosts[index] ?? '')) continue;
    throw new UsageError(`oauthToken requires TLS, which a Unix socket does not have; ${WAIVER}`);
  }
  // GSSAPI encryption would take the place of TLS, and of its check of the server's certificate.
  const optional = sslmode === 'allow' || sslmode === 'prefer';
  return { gssencmode: 'disable', ...(optional && { sslmode: 'require' }) };
}
