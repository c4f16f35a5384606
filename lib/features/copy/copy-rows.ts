// Loads rows of JavaScript values through COPY.
import { ConversionError, callHandler, DatabaseError, UsageError } from '../../errors';
import type { Executor } from '../../session/executor';
import { Describe } from '../../session/jobs/describe';
import type { Lane } from '../../session/pipeline/lane';
import { escapeIdentifier, escapeQualified, type TableName } from '../../sql/escape';
import { analyse } from '../../sql/sql-text';
import type { Interrupt } from '../../support/interrupt';
import { builtin, opaqueType } from '../../types/pg-type';
import type { Column } from '../../types/row-compiler';
import { Enclosure } from '../transactions/control';
import { CHUNK_BYTES, copyIn } from './copy-in';
import type { CopyOptions } from './job';
import { RowEncoder } from './row-encoder';
import { Source } from './source';

/** Rows for `copyRows`: arrays in the order of the columns, or objects keyed by their names. */
export type CopyRows = Iterable<object> | AsyncIterable<object>;

/** Under `camelCase`, a column may be named as the server names it or as rows do. */
async function describeColumns(
  lane: Lane,
  table: string,
  names: readonly string[],
): Promise<Column[]> {
  const { session } = lane;
  const { fields } = (await lane.run(new Describe(analyse(`select * from ${table}`)))).shape;
  const found = names.map(
    (given) =>
      fields.find(({ name }) => name === given) ??
      fields.find(({ name }) => session.config.mappings.keyOf(name) === given) ?? {
        // COPY itself will say that there is no such column.
        name: given,
        typeOid: builtin('text').oid,
      },
  );
  const oids = found.map(({ typeOid }) => typeOid);
  if (!session.catalog.all(oids)) await session.loadTypes(oids);
  const types = session.catalog.all(oids) ?? oids.map(opaqueType);
  return found.map(({ name }, index) => ({ name, type: types[index] }));
}

/** The SQLSTATEs for text that is no value of its type. */
const BAD_INPUT = new Set(['22003', '22007', '22008', '22P02']);
const CONTEXT = /^(COPY .+?, line )(\d+)(?:, column (.+?)(?::|$))?/m;

/** The server counts lines from the start of one COPY, and the caller counts all the rows. */
function locate(error: unknown, rowsBefore: number): unknown {
  if (!(error instanceof DatabaseError) || !error.where) return error;
  const [, prefix, line, column] = CONTEXT.exec(error.where) ?? [];
  if (!prefix) return error;
  const row = rowsBefore + Number(line);
  error.where = error.where.replace(prefix + line, () => prefix + row);
  if (!column || !BAD_INPUT.has(error.code)) return error;
  return new ConversionError(error.message, { row, column, cause: error });
}

/** One call's rows on their way to the server. */
class Load {
  /** The row that binary could not take. It is the first of the text. */
  #declined: { row: unknown } | undefined;
  #exhausted = false;
  #bytes = 0;

  constructor(
    private readonly encoder: RowEncoder,
    private readonly source: Source<object>,
    private readonly onProgress: CopyOptions['onProgress'],
  ) {}

  /**
   * Only the server can read some strings, such as 'yesterday'. At the first of them the binary COPY
   * ends and a text one takes over, so the two must share a transaction.
   */
  run(lane: Lane, target: string, interrupt: Interrupt): Promise<number> {
    return new Enclosure(lane).around(async () => {
      let count = await this.#copy(lane, target);
      if (this.#declined) {
        interrupt.check();
        this.encoder.switchToText();
        count += await this.#copy(lane, target);
      }
      interrupt.check();
      return count;
    });
  }

  async #copy(lane: Lane, target: string): Promise<number> {
    const { encoder, onProgress } = this;
    const before = encoder.rows;
    const sql = analyse(`copy ${target} from stdin${encoder.isBinary ? ' (format binary)' : ''}`);
    const onSent = (length: number): void => {
      encoder.out.length = 0;
      this.#bytes += length;
      if (onProgress)
        callHandler('onProgress', onProgress, { bytes: this.#bytes, rows: encoder.rows });
    };
    try {
      return await copyIn(lane, sql, () => this.#nextChunk(), onSent);
    } catch (error) {
      throw locate(error, before);
    }
  }

  async #nextChunk(): Promise<Uint8Array | undefined> {
    const { encoder, source } = this;
    const { out } = encoder;
    if (this.#declined && !encoder.isBinary) {
      encoder.add(this.#declined.row);
      this.#declined = undefined;
    }
    if (this.#declined || this.#exhausted) return undefined;

    while (out.length < CHUNK_BYTES && !this.#declined && !this.#exhausted) {
      const step = source.next();
      const { done, value } = 'then' in step ? await step : step;
      if (done) this.#exhausted = true;
      else if (!encoder.add(value)) this.#declined = { row: value };
    }
    if (encoder.isBinary && (this.#declined || this.#exhausted)) encoder.finish();
    return out.length > 0 ? out.bytes.subarray(0, out.length) : undefined;
  }
}

/** Loads rows into a table, all or none, and gives their number. */
export async function copyRows(
  executor: Executor,
  table: TableName,
  columns: readonly string[],
  rows: CopyRows,
  options: CopyOptions,
): Promise<number> {
  const source = new Source(rows, "copyRows' rows");
  try {
    if (!Array.isArray(columns) || columns.length === 0) {
      throw new UsageError('copyRows takes the names of its columns as an array');
    }
    const name = escapeQualified(table);
    return await source.feed(executor, options, async (lane, interrupt) => {
      const described = await describeColumns(lane, name, columns);
      const list = described.map((column) => escapeIdentifier(column.name)).join(', ');
      interrupt.check();
      const encoder = new RowEncoder(described, executor.config.mappings);
      return new Load(encoder, source, options.onProgress).run(
        lane,
        `${name} (${list})`,
        interrupt,
      );
    });
  } catch (error) {
    source.abandon();
    throw error;
  }
}
