// The suite's own configuration, for test processes that are emulated.
import { basename } from 'node:path';
import { fileURLToPath } from 'node:url';
import { mergeConfig } from 'vitest/config';
import suite from '../../vitest.config.mjs';
import { importFromHost } from './guest.mjs';

const guest = fileURLToPath(new URL('guest.mjs', import.meta.url));

/** Has the tests' imports of scripts/lib/ served by the host. */
const onHost = {
  name: 'on-host',
  enforce: 'pre',
  resolveId: (source) => (/\/scripts\/lib\//.test(source) ? `\0host:${basename(source)}` : null),
  load(id) {
    if (!id.startsWith('\0host:')) return null;
    const file = id.slice('\0host:'.length);
    return `import { importFromHost } from ${JSON.stringify(guest)};
      export const { ${Object.keys(importFromHost(file))} } = importFromHost('${file}');`;
  },
};

// Where vitest itself runs natively, this is what it starts its test processes with.
process.execPath = process.env.PQLANE_NODE ?? process.execPath;

export default mergeConfig(suite, {
  root: fileURLToPath(new URL('../..', import.meta.url)),
  plugins: [onHost],
  test: { testTimeout: 120_000, hookTimeout: 120_000, maxWorkers: 2 },
});
