import { describe } from 'vitest';
import { modes, useDatabase } from '../support/database';
import { querySuite } from './query-suite';

const database = useDatabase();

describe.each(modes)('$name', ({ options }) => {
  querySuite({ ...database, pool: (more) => database.pool({ ...options, ...more }) });
});
