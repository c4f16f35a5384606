// Stands in for pg's protocol object, so that pg-cursor and its like can drive a session.
import { EventEmitter } from 'node:events';
import { type Duplex, PassThrough } from 'node:stream';
import { ignore } from '../../session/jobs/internal';
import { setImmediate } from '../../support/timers';
import { callBack } from '../callbacks';
import type { CustomTypesConfig, FieldDef, Untyped } from '../declarations';
import { queryError, unsupported } from '../errors';
import { type NamedStatements, Parse } from '../queries/named';
import { type RowOptions, SimpleQuery, statementOf } from '../queries/statement';
import type { Runner, Task } from '../queries/task';
import { fieldsOf } from '../results/result';
import { type Page, Portal, pageSize } from './portal';

/** An object that was written to run on pg's own client. */
export interface ForeignSubmittable {
  text?: unknown;
  _result?: { _types?: CustomTypesConfig };
  submit(connection: Connection): Error | null | undefined;
  handleRowDescription(message: { fields: FieldDef[] }): void;
  handleDataRow(message: { fields: unknown }): void;
  handlePortalSuspended(connection: Connection): void;
  handleCommandComplete(message: { text: string }, connection: Connection): void;
  handleEmptyQuery(connection: Connection): void;
  handleReadyForQuery(connection: Connection): void;
  handleError(error: Error, connection: Connection): void;
}

/** They parse their own rows. */
const AS_TEXT: RowOptions = { types: { getTypeParser: () => String }, asArrays: true };

/** Answers one submittable's messages in order, as a server would. */
class Exchange implements Task {
  text = '';
  portal: Portal | undefined;
  portalName: string | undefined;
  runner!: Runner;
  #last: Promise<void> = Promise.resolve();
  #state: 'running' | 'failed' | 'over' = 'running';

  constructor(
    readonly target: ForeignSubmittable,
    private readonly connection: Connection,
    private readonly onStart: (exchange: Exchange) => void,
  ) {}

  start(runner: Runner): void {
    this.runner = runner;
    this.onStart(this);
    if (this.target._result) this.target._result._types ??= runner.types;
    const refusal = this.target.submit(this.connection);
    if (refusal) throw refusal;
  }

  get isRunning(): boolean {
    return this.#state === 'running';
  }

  /** After a failure, messages are skipped until the Sync. */
  step(work: () => unknown): void {
    this.#last = this.#last
      .then(async () => void (this.#state === 'running' && (await work())))
      .catch((error) => this.fail(queryError(error)));
  }

  fail(error: Error): void {
    if (this.#state !== 'running') return;
    this.#state = 'failed';
    callBack(() => this.target.handleError(error, this.connection));
    if (this.runner) this.sync();
  }

  sync(): void {
    this.step(() => this.portal?.close());
    this.#last = this.#last.then(async () => {
      await this.portal?.close().catch(ignore);
      const state = this.#state;
      this.#state = 'over';
      if (state === 'running') callBack(() => this.target.handleReadyForQuery(this.connection));
      if (state !== 'over') this.runner.finish(this);
      callBack(() => this.connection.emit('readyForQuery'));
    });
  }

  describe(fields: FieldDef[]): void {
    if (fields.length > 0) this.target.handleRowDescription({ fields });
    this.connection.emit(fields.length > 0 ? 'rowDescription' : 'noData', { fields });
  }

  deliver({ rows, end }: Page): void {
    const { target, connection } = this;
    for (const fields of rows) target.handleDataRow({ fields });
    if (!end) {
      target.handlePortalSuspended(connection);
    } else if (end.command === '') {
      target.handleEmptyQuery(connection);
    } else {
      const count = end.count < 0 ? '' : `${end.command === 'INSERT' ? ' 0' : ''} ${end.count}`;
      target.handleCommandComplete({ text: end.command + count }, connection);
    }
  }
}

/** A client's `connection`. Its methods are for the submittable that is running. */
export class Connection extends EventEmitter {
  /** Carries no data. Destroying it drops the connection. */
  readonly stream: Duplex;
  /** The text of each named statement that the server has. Delete one after deallocating it. */
  readonly parsedStatements: Record<string, string | undefined>;
  /** The same, for those that the server has not yet answered. */
  readonly submittedNamedStatements: Record<string, string | undefined>;
  /** Gives the one that is running. A function, since a Proxy passes that on untouched. */
  private _exchange!: () => Exchange;

  /** @internal */
  constructor(named: NamedStatements, cut: (error?: Error) => void) {
    super();
    this.parsedStatements = named.parsed;
    this.submittedNamedStatements = named.submitted;
    this.stream = new PassThrough({
      destroy(error, done) {
        cut(error ?? undefined);
        done(null);
      },
    });
  }

  /** @internal The task that runs a submittable. */
  adopt(target: ForeignSubmittable): Task {
    return new Exchange(target, this, (exchange) => {
      this._exchange = () => exchange;
    });
  }

  parse({ text, name }: { text: string; name?: string }, _more?: boolean): void {
    const exchange = this._exchange();
    const { session, named } = exchange.runner;
    exchange.text = text;
    if (name) exchange.step(() => session.root.run(new Parse(named, name, statementOf(text).sql)));
  }

  bind(config: Untyped, _more?: boolean): void {
    const exchange = this._exchange();
    if (config?.binary) throw unsupported('the query option "binary"');
    const text = (config?.statement && this.parsedStatements[config.statement]) || exchange.text;
    exchange.portalName = config?.portal;
    const given: unknown[] = config?.values ?? [];
    const values = config?.valueMapper ? given.map(config.valueMapper) : given;
    exchange.step(async () => {
      await exchange.portal?.close();
      exchange.portal = new Portal(
        exchange.runner.session.root,
        statementOf(text),
        values,
        AS_TEXT,
      );
    });
  }

  describe(_message?: unknown, _more?: boolean): void {
    const exchange = this._exchange();
    exchange.step(async () => exchange.describe(fieldsOf(await portalOf(exchange).describe())));
  }

  execute(config?: { rows?: number | string } | null, _more?: boolean): void {
    const exchange = this._exchange();
    const count = pageSize(config?.rows);
    exchange.step(async () => exchange.deliver(await portalOf(exchange).read(count)));
  }

  query(text: string): void {
    const exchange = this._exchange();
    exchange.step(async () => {
      const job = new SimpleQuery(statementOf(text), AS_TEXT);
      for (const { shape, rows, command, tagCount } of await exchange.runner.session.root.run(
        job,
      )) {
        exchange.describe(fieldsOf(shape));
        exchange.deliver({ rows, end: { command, count: tagCount } });
      }
    });
    exchange.sync();
  }

  close(message?: { name?: string | undefined }, _more?: boolean): void {
    const exchange = this._exchange();
    if (exchange.isRunning && message?.name === exchange.portalName) {
      exchange.step(() => exchange.portal?.close());
    } else {
      // A pg-cursor that has failed waits for this when it is closed, however late that is.
      setImmediate(() => this.emit('readyForQuery'));
    }
  }

  /** Does nothing, since no message is held back. */
  flush(): void {}

  sync(): void {
    this._exchange().sync();
  }

  end(): void {
    this.stream.destroy();
  }
}

function portalOf({ portal }: Exchange): Portal {
  if (!portal) throw unsupported('a submittable that describes or executes before it binds');
  return portal;
}
