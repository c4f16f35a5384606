// Spares node-gyp a download. The install script uses this too, so it is published.
import { existsSync } from 'node:fs';
import { join } from 'node:path';

/** The variables that point node-gyp at the headers that came with this Node, if any did. */
export function localHeaders() {
  const prefix = join(process.execPath, '../..');
  if (process.env.npm_config_nodedir || !existsSync(join(prefix, 'include/node/common.gypi')))
    return {};
  return { npm_config_nodedir: prefix };
}
