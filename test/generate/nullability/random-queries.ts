// Makes random statements. Every table and subquery has the columns k, n and x.

/** Tables with NULLs, rows that match and rows that do not, and constraints that mislead. */
export const SCHEMA = `
  create table a (k int not null, n int not null, x int);
  create table b (like a);
  create table loose (k int, n int, x int);
  create table empty (like a);
  create table keyed (like a, primary key (k));
  create table guarded (like a);
  insert into a values (1, 1, null), (2, 0, 2), (3, 2, 1);
  insert into b values (2, 2, null), (4, 1, 3), (2, 3, 0);
  insert into loose values (null, null, null), (1, null, 1), (2, 2, null);
  insert into keyed table a;
  insert into guarded table a;
  create table parted (like a) partition by list (k);
  create table parted_rest partition of parted default;
  insert into parted table b;
  create view outer_view as select a.k, b.n, coalesce(b.x, 0) as x from a left join b using (k);
  create view total_view as select k, count(*)::int as n, min(n) as x from a group by rollup (k);
  create function vanishes(int) returns int strict immutable language plpgsql
    as 'begin return nullif($1, 2); end';
  create function fills(int) returns int immutable language sql as 'select coalesce($1, 2)';
  create function rows_of_a() returns setof a language sql as 'select null::int, null::int, 1';
  create function blank() returns trigger language plpgsql as 'begin new.x = null; return new; end';
  create trigger blank before insert or update on guarded for each row execute function blank();`;

const TABLES = 'a a a b b b loose empty keyed parted outer_view total_view rows_of_a()'.split(' ');
const NAMES = ['k', 'n', 'x'];

interface From {
  sql: string;
  columns: string[];
  /** Whether it has one column named k, as USING needs. */
  hasOneKey: boolean;
}

/** The same seed gives the same statements. The server refuses a few of them. */
export class RandomQueries {
  #aliases = 0;
  #ctes: string[] = [];

  constructor(
    private seed: number,
    private readonly major: number,
  ) {}

  #below(limit: number): number {
    this.seed = (Math.imul(this.seed, 1664525) + 1013904223) >>> 0;
    return Math.floor((this.seed / 2 ** 32) * limit);
  }

  #pick<T>(items: readonly T[]): T {
    return items[this.#below(items.length)];
  }

  #oneOf<T>(...makers: (() => T)[]): T {
    return this.#pick(makers)();
  }

  #maybe(oneIn: number, make: () => string): string {
    return this.#below(oneIn) === 0 ? make() : '';
  }

  /** An integer expression over `columns`. */
  #value(columns: string[], depth: number): string {
    if (depth <= 0 || this.#below(3) === 0) {
      const isConstant = columns.length === 0 || this.#below(8) === 0;
      return this.#pick(isConstant ? ['0', '1', '2', '2', 'null::int'] : columns);
    }
    const v = () => this.#value(columns, depth - 1);
    const c = () => this.#condition(columns, depth - 1);
    const column = this.#value(columns, 0);
    return this.#oneOf(
      () => `(${v()} ${this.#pick(['+', '-'])} ${v()})`,
      () => `${this.#pick(['coalesce', 'coalesce', 'nullif', 'greatest'])}(${v()}, ${v()})`,
      () => `${this.#pick(['abs', 'vanishes', 'fills'])}(${v()})`,
      () =>
        `case when ${c()} then ${v()} ${this.#maybe(2, () => `when ${c()} then ${v()}`)} else ${v()} end`,
      () => `case when ${column} is ${this.#pick(['', 'not'])} null then ${v()} else ${v()} end`,
      () => `case ${v()} when 1 then ${v()} ${this.#maybe(2, () => `else ${v()}`)} end`,
      () => `(${c()})::int`,
      () => `(${v()})::text::int`,
      () => `(array[${v()}, 1])[${v()}]`,
      () => `(select ${this.#pick(NAMES)} from (${this.#select(columns, depth - 1)}) s limit 1)`,
      () => `(select ${v()} ${this.#maybe(2, () => `where ${c()}`)})`,
      () => {
        const from = this.#from(columns, 0);
        const where = this.#condition([...columns, ...from.columns], depth - 1);
        const total = `${this.#aggregate(from.columns)} ${this.#maybe(3, () => `+ ${column}`)}`;
        return `(select ${total} from ${from.sql} where ${where} ${this.#maybe(5, () => 'having count(*) > 1')})`;
      },
    );
  }

  #condition(columns: string[], depth: number): string {
    const v = () => this.#value(columns, depth - 1);
    const c = () => this.#condition(columns, depth - 1);
    const not = () => this.#pick(['', 'not']);
    const operator = () => this.#pick(['=', '<>', '<', '>=']);
    const simple = [() => `${v()} ${operator()} ${v()}`, () => `${v()} is ${not()} null`];
    if (depth <= 0) return this.#oneOf(...simple);
    const array = () =>
      this.#pick([`'{}'::int[]`, `'{1,2}'::int[]`, `'{1,null}'::int[]`, `array[${v()}]`]);
    const rows = () => `select ${this.#pick(NAMES)} from (${this.#select(columns, depth - 2)}) s`;
    return this.#oneOf(
      ...simple,
      ...simple,
      () => `(${c()} and ${c()})`,
      () => `(${c()} or ${c()})`,
      () => `not (${c()})`,
      () => `(${c()}) is ${not()} ${this.#pick(['true', 'false', 'unknown'])}`,
      () => `${v()} is ${not()} distinct from ${v()}`,
      () => `${v()} ${not()} in (${v()}, 2)`,
      () => `${not()} (${v()} ${operator()} ${this.#pick(['any', 'all'])} (${array()}))`,
      () => `${not()} (${v()} ${operator()} ${this.#pick(['any', 'all'])} (${rows()}))`,
      () => `${not()} exists (${rows()})`,
      () => `${not()} (row(${v()}, ${v()}) is ${not()} null)`,
      () => `(${v()}, ${v()}) ${operator()} (${v()}, ${v()})`,
    );
  }

  #aggregate(columns: string[], over = ''): string {
    const name = this.#pick(['count', 'sum', 'min', 'max', 'avg', 'bit_or', 'stddev_samp']);
    const filter = this.#maybe(5, () => `filter (where ${this.#condition(columns, 0)})`);
    return `(${name}(${this.#value(columns, this.#below(2))}) ${filter} ${over})::int`;
  }

  #window(columns: string[]): string {
    const v = () => this.#value(columns, 0);
    const frame = this.#pick([
      '',
      '',
      'rows between 1 preceding and 1 following',
      'rows between 2 preceding and 1 preceding',
      'rows between 1 following and unbounded following',
      'groups between current row and current row exclude group',
      'rows unbounded preceding exclude current row',
      'rows unbounded preceding exclude ties',
    ]);
    const over = `over (order by ${v()} + 0 ${frame})`;
    const call = this.#oneOf(
      () => this.#aggregate(columns, over),
      () => `${this.#pick(['first_value', 'last_value', 'lag'])}(${v()}) ${over}`,
      () => `lead(${v()}, ${v()}, ${v()}) ${over}`,
      () => `(${this.#pick(['rank()', 'ntile(2)', `nth_value(${v()}, 2)`])} ${over})::int`,
    );
    return this.#below(3)
      ? call
      : `case when ${this.#condition(columns, 0)} then ${call} else 0 end`;
  }

  #item(outer: string[], depth: number): From {
    const alias = `t${this.#aliases++}`;
    const v = () => this.#value(outer, 0);
    const table = () => this.#pick([...TABLES, ...this.#ctes, ...this.#ctes, ...this.#ctes]);
    const subquery = () => `lateral (${this.#select(outer, depth - 1)})`;
    const sets = () =>
      `rows from (generate_series(1, ${v()}), unnest(array[${v()}])) with ordinality`;
    const values = () => `lateral (values (${v()}, ${v()}, 1), (${v()}, 2, ${v()}))`;
    const source =
      depth > 0
        ? this.#oneOf(table, table, table, subquery, subquery, subquery, values, sets)
        : table();
    const columns = NAMES.map((name) => `${alias}.${name}`);
    if (source.startsWith('rows from')) columns[2] += '::int';
    return { sql: `${source} ${alias}(k, n, x)`, columns, hasOneKey: true };
  }

  #from(outer: string[], depth: number, joins = this.#below(3)): From {
    if (joins === 0) return this.#item(outer, depth);
    const kind = this.#pick(['inner', 'left', 'left', 'right', 'full']);
    const onLeft = this.#below(joins);
    const left = this.#from(outer, depth, onLeft);
    const visible = kind === 'inner' || kind === 'left' ? [...outer, ...left.columns] : outer;
    const right = this.#from(visible, depth, joins - 1 - onLeft);
    const columns = [...left.columns, ...right.columns];
    const joined = `${left.sql} ${kind} join ${right.sql}`;
    if (left.hasOneKey && right.hasOneKey && this.#below(3) === 0) {
      const alias = `j${this.#aliases++}`;
      const merged = new Array(3).fill(`${alias}.k`);
      return {
        sql: `(${joined} using (k) as ${alias})`,
        columns: [...columns, ...merged],
        hasOneKey: true,
      };
    }
    const equal = `${this.#pick(left.columns)} = ${this.#pick(right.columns)}`;
    const more = this.#condition(columns, 1);
    const choices = [
      equal,
      `${equal} and ${more}`,
      'true',
      ...(kind === 'full' ? [] : [more, 'false']),
    ];
    return { sql: `(${joined} on ${this.#pick(choices)})`, columns, hasOneKey: false };
  }

  #list(make: () => string, width = 3): string {
    const nameOf = (index: number) => NAMES[index] ?? `c${index}`;
    return Array.from({ length: width }, (_, index) => `${make()} as ${nameOf(index)}`).join(', ');
  }

  #grouped(own: string[], outer: string[], tail: string, width: number): string {
    const few = [this.#pick(own), this.#pick(own)];
    const key = () => {
      const column = this.#pick(few);
      return this.#pick([column, column, column, `coalesce(${column}, 0)`, `(${column} + 1)`]);
    };
    const [p, q] = [key(), key()];
    const groupings = [
      `${p}, ${q}`,
      `${p}, ${q}`,
      `rollup (${p}, ${q})`,
      `${p}, cube (${q})`,
      `grouping sets ((${p}), (${q}))`,
      `grouping sets ((${p}, ${q}), (${p}))`,
      `grouping sets ((${p}, ${q}), ())`,
    ];
    const by = this.#maybe(5, () => 'nothing') ? '' : `group by ${this.#pick(groupings)}`;
    const visible = [
      ...(by ? [p, q, p, q] : []),
      this.#aggregate(own),
      this.#aggregate(own),
      ...outer.slice(0, 1),
    ];
    const item = () =>
      this.#below(8) ? this.#value(visible, this.#below(2)) : this.#window(visible);
    const having = this.#maybe(4, () => `having ${this.#condition(visible, 0)}`);
    return `select ${this.#list(item, width)} ${tail} ${by} ${having}`;
  }

  #select(outer: string[], depth: number, width = 3): string {
    const shape = this.#below(20);
    if (depth > 0 && shape < 2) {
      const operator = this.#pick(['union', 'union all', 'intersect', 'except']);
      const side = () => `(${this.#select(outer, depth - 1, width)})`;
      return `${side()} ${operator} ${side()}`;
    }
    if (depth > 0 && shape < 4) return this.#with(outer, depth, width);
    const from = this.#from(outer, depth, this.#below(depth > 0 ? 4 : 2));
    const columns = [...from.columns, ...from.columns, ...outer];
    const where = this.#maybe(2, () => `where ${this.#condition(columns, this.#below(3))}`);
    const tail = `from ${from.sql} ${where}`;
    if (shape > 14) return this.#grouped(from.columns, outer, tail, width);
    const item = () => {
      const kind = this.#below(30);
      if (kind === 0) return `generate_series(1, ${this.#value(columns, 0)})`;
      if (kind === 1) return `unnest(array[${this.#value(columns, 0)}, 1])`;
      return kind < 5
        ? this.#window(columns)
        : this.#value(columns, this.#below(Math.max(depth, 0) + 1));
    };
    return `select ${this.#maybe(8, () => 'distinct')} ${this.#list(item, width)} ${tail} limit 20`;
  }

  #with(outer: string[], depth: number, width: number): string {
    const name = `w${this.#aliases++}`;
    const start = this.#select(outer, depth - 1);
    const before = ['k', 'n', 'x'].map((column) => `r.${column}`);
    const step = () =>
      `select ${this.#list(() => this.#value(before, this.#below(2)))}, r.step + 1 from r where step < 4`;
    const recursive = () =>
      `with recursive r as (select *, 0 as step from (${start}) s union all ${step()}) select k, n, x from r`;
    const body = this.#below(2) ? start : recursive();
    this.#ctes.push(name);
    const main = this.#select(outer, depth - 1, width);
    this.#ctes.pop();
    return `with ${name} as (${body}) select * from (${main}) s`;
  }

  #write(): string {
    const target = `${this.#pick(['a', 'loose', 'keyed', 'guarded', 'parted'])} as t`;
    const own = NAMES.map((name) => `t.${name}`);
    const from = this.#from([], 1);
    const both = [...own, ...from.columns];
    const versions = this.major >= 18 ? ['old.k', 'old.x', 'new.k', 'new.x'] : [];
    const returning = (columns: string[]) =>
      `returning ${this.#list(() => this.#value([...columns, ...versions], this.#below(2)), 6)}`;
    const where = `where ${this.#condition([...own, ...both], 1)}`;
    const set = `set x = ${this.#value(both, 1)}`;
    const conflict = this.#pick([
      '',
      'on conflict do nothing',
      'on conflict (k) do update set x = null',
    ]);
    const bySource = this.#maybe(2, () => 'when not matched by source then delete');
    const makers = [
      () =>
        `insert into ${target} values (${this.#pick([1, 9])}, 1, ${this.#value([], 1)}) ${target.startsWith('keyed') ? conflict : ''} ${returning(own)}`,
      () =>
        `insert into ${target} select 9, 1, x from (${this.#select([], 1)}) s limit 1 ${returning(own)}`,
      () => `update ${target} ${set} from ${from.sql} ${where} ${returning([...own, ...both])}`,
      () => `delete from ${target} using ${from.sql} ${where} ${returning(both)}`,
      () => `merge into ${target} using ${from.sql} on t.x = ${this.#pick(from.columns)}
        when not matched then insert values (9, 1, null) ${bySource} ${returning(both)}`,
    ];
    const statement = this.#oneOf(...makers.slice(0, this.major >= 17 ? 5 : 4));
    return this.#below(4) ? statement : `with changed as (${statement}) select * from changed`;
  }

  /** One more statement that gives rows. */
  next(): string {
    this.#aliases = 0;
    return this.#below(6) === 0 ? this.#write() : this.#select([], 1 + this.#below(2), 8);
  }
}
