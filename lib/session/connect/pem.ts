// Certificates and keys that are given as text. libpq reads them only from files.
import { existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf, UsageError } from '../../errors';
import type { Keywords } from './conninfo';

/** PEM text, or several pieces of it. */
export type Pem = string | Uint8Array | readonly (string | Uint8Array)[];

const FILE_NAMES = { sslrootcert: 'ca', sslcrl: 'crl', sslcert: 'cert', sslkey: 'key' };

/** Whether a keyword's value is a certificate or key itself, even a mangled one, and not a path. */
export function isInline(value: string): boolean {
  return (
    /-----BEGIN|\n./.test(value) || (/^[\dA-Za-z+/=\\\s]{60,}$/.test(value) && !existsSync(value))
  );
}

/** The text, with the line breaks that an environment variable may have lost. Never quotes it. */
export function pemText(value: Pem, what: string): string {
  const parts = [value].flat().map((part) => Buffer.from(part).toString());
  const text = parts.join('\n');
  if (!text.includes('-----BEGIN ')) {
    throw new UsageError(`${what} must be PEM text, which has a line that starts with -----BEGIN`);
  }
  return text
    .replace(/(?:\\r)?\\n/g, '\n')
    .replace(/(-----(?:BEGIN|END) [A-Z\d ]+-----)/g, '\n$1\n')
    .replace(/^[ \t]+/gm, '')
    .replace(/(-----BEGIN .*)\s+/g, '$1\n')
    .replace(/\s+(?=-----END )/g, '\n');
}

/** The key under a passphrase that exists only in memory, so that its file is useless to others. */
function sealKey(key: string, passphrase: string | undefined): [key: string, seal: string] {
  const { createPrivateKey, randomBytes } = require('node:crypto') as typeof import('node:crypto');
  const seal = randomBytes(24).toString('hex');
  try {
    const opened = createPrivateKey({ key, passphrase: passphrase ?? '' });
    const cipher = 'aes-256-cbc';
    return [
      String(opened.export({ type: 'pkcs8', format: 'pem', cipher, passphrase: seal })),
      seal,
    ];
  } catch (error) {
    const advice = key.includes('ENCRYPTED') ? '; check its passphrase' : '';
    throw new Error(`the private key cannot be read: ${messageOf(error)}${advice}`);
  }
}

function privateDirectory(): string {
  const { tmpdir } = require('node:os') as typeof import('node:os');
  try {
    return mkdtempSync(join(tmpdir(), 'pqlane-tls-'));
  } catch (error) {
    // A container whose root is read-only still has this.
    if (existsSync('/dev/shm')) return mkdtempSync('/dev/shm/pqlane-tls-');
    throw error;
  }
}

/** Files for the keywords that hold PEM text. They exist only while someone holds them. */
export class PemFiles {
  readonly #contents = new Map<string, string>();
  readonly #keywords: Record<string, string> = {};
  #directory: string | undefined;
  #holders = 0;

  /** Throws if some text cannot be used. */
  constructor(keywords: Keywords) {
    for (const keyword of Object.keys(FILE_NAMES)) {
      if (!keywords[keyword] || !isInline(keywords[keyword])) continue;
      let text = pemText(keywords[keyword], `${keyword}, unless it names a file,`);
      if (keyword === 'sslkey')
        [text, this.#keywords.sslpassword] = sealKey(text, keywords.sslpassword);
      // libpq passes over a revocation list that it cannot read.
      if (keyword === 'sslcrl') require('node:tls').createSecureContext({ crl: text });
      this.#contents.set(keyword, text);
    }
  }

  get isEmpty(): boolean {
    return this.#contents.size === 0;
  }

  /** The keywords that name the files. They stay the same from the first `hold` on. */
  get keywords(): Keywords {
    return this.#keywords;
  }

  /** Writes the files, unless they are there. Call `release` once libpq has read them. */
  hold(): void {
    if (this.#holders === 0 && !this.isEmpty) {
      // This fails if someone else has taken the name meanwhile.
      if (this.#directory) mkdirSync(this.#directory, { mode: 0o700 });
      else this.#directory = privateDirectory();
      try {
        for (const [keyword, text] of this.#contents) {
          const path = join(this.#directory, FILE_NAMES[keyword as keyof typeof FILE_NAMES]);
          writeFileSync(path, text, { mode: 0o600 });
          this.#keywords[keyword] = path;
        }
      } catch (error) {
        this.#remove();
        throw error;
      }
    }
    this.#holders++;
  }

  release(): void {
    if (--this.#holders === 0) this.#remove();
  }

  #remove(): void {
    if (this.#directory) rmSync(this.#directory, { recursive: true, force: true });
  }
}
