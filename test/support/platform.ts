// What a platform or its emulator lacks. A test is skipped for one of these, or says why beside it.
import { vi } from 'vitest';

const windows = process.platform === 'win32';
/** Set by `npm run test:platforms`. */
const emulated = Boolean(process.env.PQLANE_EMULATED);

/** Windows has access lists instead. */
export const hasFileModes = !windows;

/** Wine 8 has no AF_UNIX, and on Windows Node and pg take a socket's path for a named pipe. */
export const hasUnixSockets = !windows;

/** Wine 8 makes neither symbolic links nor junctions. */
export const hasLinks = !(windows && emulated);

/** Makes this `os.tmpdir()`, until the variables are unstubbed. */
export function stubTemporaryDirectory(path: string): void {
  vi.stubEnv(windows ? 'TEMP' : 'TMPDIR', path);
}
