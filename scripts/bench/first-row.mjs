// A new process that loads one driver and reads one row. It imports nothing else, as that would load
// parts of Node that a driver then need not. Arguments: which driver, its package, the server's URL.
const [module, specifier, url] = process.argv.slice(-3);

const readers = {
  pqlane: ({ createPool, sql }) => createPool(url).all(sql`select * from items where id = ${1}`),
  'postgres-js': ({ default: postgres }) => postgres(url)`select * from items where id = ${1}`,
  async pg({ default: { Pool } }) {
    const pool = new Pool({ connectionString: url });
    return (await pool.query('select * from items where id = $1', [1])).rows;
  },
};

const cpuBefore = process.cpuUsage();
const started = process.hrtime.bigint();
const [row] = await readers[module](await import(specifier));
const seconds = Number(process.hrtime.bigint() - started) / 1e9;
const { user, system } = process.cpuUsage(cpuBefore);
if (row.id !== 1) throw new Error('wrong row');
console.log(JSON.stringify({ count: 1, seconds, cpuMicros: user + system }));
process.exit();
