// PostgreSQL's own clients, which show what the server can do at best.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { run } from '../lib/process.mjs';
import { serverDirectory } from '../lib/setup.mjs';
import { ROWS } from './data.mjs';

const SELECT = 'select * from items where id';
const PGBENCH_QUERIES = {
  serial: `${SELECT} = :id;`,
  point: `${SELECT} = :id;`,
  page: `${SELECT} >= :id and id < :id + 50 order by id;`,
  scan: `${SELECT} >= :id and id < :id + 1000 order by id;`,
};

function tool(name, args, { prefix = [] }) {
  const [program, ...rest] = [...prefix, join(serverDirectory() ?? '', name), ...args];
  return run(program, rest, { stdio: 'pipe' });
}

/** A stand-in for a contestant, whose CPU is not measured. */
const reference = (name, ask) => ({ name, role: 'reference', samples: [], ask, close() {} });

/** pgbench with as many queries in flight, in pipelines that share a Sync. Undefined if it has no script. */
export function pgbench(name, { inFlight, connections }, setting) {
  if (!PGBENCH_QUERIES[name]) return undefined;
  const depth = inFlight / connections;
  const queries = `\\set id random(1, ${ROWS - 1000})\n${PGBENCH_QUERIES[name]}\n`.repeat(depth);
  const file = join(setting.directory, 'pgbench.sql');
  writeFileSync(file, depth > 1 ? `\\startpipeline\n${queries}\\endpipeline\n` : queries);
  return reference('pgbench', () => {
    const options = ['-n', '-M', 'prepared', '-c', `${connections}`, '-T', '1', '-f', file];
    const output = tool('pgbench', [...options, setting.url], setting);
    return { count: Number(/^tps = ([\d.]+)/m.exec(output)[1]) * depth, seconds: 1 };
  });
}

/** psql running one command, start-up included. */
export function psql(command, setting) {
  return reference('psql', () => {
    const started = performance.now();
    tool('psql', ['-X', '-q', '-c', command, setting.url], setting);
    return { count: 1, seconds: (performance.now() - started) / 1000 };
  });
}
