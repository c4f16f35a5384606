// Who takes part. `ours` are compared with the best `peer`; a `reference` is only shown.

const entry = (role, module, variant = '') => ({ role, module, variant });

/** By the name under which each is reported. */
export const contestants = {
  pqlane: entry('ours', 'pqlane'),
  'pqlane, coalesce': entry('ours', 'pqlane', 'coalesce'),
  'pqlane, traits': entry('ours', 'pqlane', 'traits'),
  'pqlane, sync': entry('ours', 'pqlane-sync'),
  'postgres.js': entry('peer', 'postgres-js'),
  'postgres.js, forEach': entry('peer', 'postgres-js', 'forEach'),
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
