// Who takes part. `ours` are compared with the best `peer`; a `reference` is only shown.

const entry = (role, module, variant = '') => ({ role, module, variant });

/** By the name under which each is reported. */
const contestants = {
  pqlane: entry('ours', 'pqlane'),
  'pqlane, coalesce': entry('ours', 'pqlane', 'coalesce'),
  'pqlane, traits': entry('ours', 'pqlane', 'traits'),
  'pqlane, sync': entry('ours', 'pqlane-sync'),
  'postgres.js': entry('peer', 'postgres-js'),
  'postgres.js, forEach': entry('peer', 'postgres-js', 'forEach'),
  'postgres.js, query_timeout': entry('peer', 'postgres-js', 'query_timeout'),
  'pg, pool': entry('peer', 'pg', 'pool'),
  'pg, pipeline': entry('peer', 'pg', 'pipeline'),
  'pg-native, pool': entry('reference', 'pg', 'native pool'),
  'pg-native, pipeline': entry('reference', 'pg', 'native pipeline'),
  Bun: entry('reference', 'bun'),
  pg: entry('peer', 'compat', 'pg'),
  'pqlane/pg': entry('ours', 'compat', 'pqlane'),
  'Kysely, pg': entry('peer', 'compat', 'kysely pg'),
  'Kysely, pqlane/pg': entry('ours', 'compat', 'kysely pqlane'),
  'Drizzle, pg': entry('peer', 'compat', 'drizzle pg'),
  'Drizzle, pqlane/pg': entry('ours', 'compat', 'drizzle pqlane'),
};

/** The contestants that also run in each of a setting's `editions`. */
const IN_EDITIONS = ['pqlane', 'pqlane/pg'];

/**
 * Those of `names` that take part. Each of `setting.editions` adds pqlane once more, with a `label`
 * and either another `build` or the `env` that loads another libpq.
 */
export function entrants(names, { editions, takesPart }) {
  const all = names.flatMap((name) => [
    { ...contestants[name], name },
    ...(IN_EDITIONS.includes(name) ? editions : []).map((edition) => ({
      ...contestants[name],
      ...edition,
      name: `${name}, ${edition.label}`,
    })),
  ]);
  return all.filter(({ name }) => takesPart(name));
}

/** pqlane with its defaults, for the measurements that have no peers. */
export const PQLANE = { ...contestants.pqlane, name: 'pqlane' };
