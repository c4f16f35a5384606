// Asks the server about types that a session has not seen.
import { DatabaseError, SqlState } from '../../errors';
import { CATALOG_QUERY } from '../../types/catalog';
import { formatArray } from '../../types/codecs/array';
import type { ResultBuilder } from '../results/result';
import type { Execute } from './execute';
import { plain } from './internal';
import type { Job, JobContext } from './job';

/** The job whose rows a TypeCatalog learns from. */
export function catalogJob(
  oids: readonly number[],
  names: readonly string[],
): Execute<ResultBuilder> {
  return plain(
    CATALOG_QUERY,
    [oids, names].map((list) => formatArray(list, String, ',', () => false)),
  );
}

/** Fills the session's catalogue. It asks the session itself, which alone sees uncommitted types. */
export async function lookUpTypes(
  session: JobContext & { askElsewhere<T>(job: Job<T>): Promise<T> },
  oids: readonly number[],
  names: readonly string[],
): Promise<void> {
  let result: ResultBuilder;
  try {
    result = await session.runFirst(catalogJob(oids, names));
  } catch (error) {
    if (!(error instanceof DatabaseError) || error.code !== SqlState.InFailedTransaction)
      throw error;
    // A later statement has failed the transaction, but the rows before it are still owed.
    result = await session.askElsewhere(catalogJob(oids, names)).catch(() => {
      throw error;
    });
  }
  session.catalog.learn(result.rows as string[]);
}
