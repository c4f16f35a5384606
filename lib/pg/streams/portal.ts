// Pages through a statement's rows, as pg does with a portal. libpq cannot, so a cursor stands in.
import { Enclosure } from '../../features/transactions/control';
import { Describe } from '../../session/jobs/describe';
import { ignore, plain } from '../../session/jobs/internal';
import type { Lane } from '../../session/pipeline/lane';
import type { ResultBuilder } from '../../session/results/result';
import type { Shape } from '../../session/results/shape';
import { analyse } from '../../sql/sql-text';
import { ExtendedQuery, type RowOptions, Statement } from '../queries/statement';

/** Some of a statement's rows. */
export interface Page {
  readonly rows: unknown[];
  /** The statement's tag, if it has ended. `count` is -1 if it has none. */
  readonly end?: { readonly command: string; readonly count: number };
}

let portals = 0;

/** One statement, with one call at a time. Whatever happens, `close` must be called. */
export class Portal {
  readonly #name = `pqlane_portal_${++portals}`;
  #enclosure: Enclosure | undefined;
  /** A cursor cannot be declared for a write. The server would run it to its end at once anyway. */
  #whole: ResultBuilder | undefined;
  #taken = 0;
  #failed = false;

  constructor(
    private readonly lane: Lane,
    private readonly statement: Statement,
    private readonly values: readonly unknown[],
    private readonly options: RowOptions,
  ) {}

  /** The columns, without running it. */
  async describe(): Promise<Shape> {
    return (await this.lane.run(new Describe(this.statement.sql))).shape;
  }

  /** The next `count` rows, or with 0 all that are left. */
  async read(count: number): Promise<Page> {
    try {
      const paged = this.statement.sql.kind === 'read' && (count > 0 || this.#enclosure);
      return await (paged ? this.#fetch(count) : this.#slice(count));
    } catch (error) {
      this.#failed = true;
      throw error;
    }
  }

  #run(text: string, values: readonly unknown[]): Promise<ResultBuilder> {
    return this.lane.run(new ExtendedQuery(new Statement(analyse(text)), values, this.options));
  }

  async #fetch(count: number): Promise<Page> {
    if (!this.#enclosure) {
      this.#enclosure = new Enclosure(this.lane);
      const { text } = this.statement.sql;
      await this.#run(`declare ${this.#name} no scroll cursor for ${text}`, this.values);
    }
    const { rows } = await this.#run(`fetch forward ${count || 'all'} from ${this.#name}`, []);
    const ended = count === 0 || rows.length < count;
    return { rows, end: ended ? { command: 'SELECT', count: rows.length } : undefined };
  }

  async #slice(count: number): Promise<Page> {
    this.#whole ??= await this.#run(this.statement.sql.text, this.values);
    const { command, tagCount, shape } = this.#whole;
    const rows = this.#whole.rows.slice(this.#taken, count ? this.#taken + count : undefined);
    this.#taken += rows.length;
    if (count > 0 && rows.length === count) return { rows };
    const counted = tagCount >= 0 && shape.fields.length > 0 ? rows.length : tagCount;
    return { rows, end: { command, count: counted } };
  }

  /** Frees the cursor, and ends the transaction if that was opened for it. Rejects if the commit fails. */
  async close(): Promise<void> {
    const enclosure = this.#enclosure;
    this.#enclosure = undefined;
    if (!enclosure) return;
    if (!enclosure.isBorrowed) await (this.#failed ? enclosure.rollback() : enclosure.commit());
    else if (!this.#failed)
      await this.lane.run(plain(analyse(`close ${this.#name}`))).catch(ignore);
  }
}

/** A number of rows as pg takes it: anything but a positive number means all. */
export function pageSize(rows: unknown): number {
  return Math.max(Number(rows) | 0, 0);
}
