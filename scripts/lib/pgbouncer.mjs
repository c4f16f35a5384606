// A throwaway PgBouncer on loopback.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, serverTempDirectory, serverUser } from './cluster.mjs';
import { run } from './process.mjs';

const env = { PATH: `${process.env.PATH}:/usr/sbin` };

/** What `pgbouncer -V` prints. */
export const pgbouncerVersion = () => run('pgbouncer', ['-V'], { env, stdio: 'pipe' });

/**
 * Starts one in transaction mode, whose database `pooled` is the one at `databaseUrl`. It takes
 * connections a moment later. `settings` are further lines for its configuration.
 */
export async function startPgbouncer(databaseUrl, settings = '') {
  const directory = serverTempDirectory();
  const port = await freePort();
  const { hostname, port: serverPort, pathname, username, password } = new URL(databaseUrl);
  const login = `user=${username}${password && ` password=${decodeURIComponent(password)}`}`;
  writeFileSync(
    join(directory, 'pgbouncer.ini'),
    `[databases]
pooled = host=${hostname} port=${serverPort || 5432} dbname=${pathname.slice(1)} ${login}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 3
server_round_robin = 1
${settings}
`,
  );
  const options = { ...serverUser(), cwd: directory, env, stdio: 'ignore' };
  const child = spawn('pgbouncer', ['pgbouncer.ini'], options);
  function discard() {
    child.kill('SIGKILL');
    rmSync(directory, { recursive: true, force: true });
  }
  process.once('exit', discard);
  return {
    url: `postgres://anyone@127.0.0.1:${port}/pooled`,
    async stop() {
      process.off('exit', discard);
      discard();
      await once(child, 'exit');
    },
  };
}
